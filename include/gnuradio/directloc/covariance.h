// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/directloc/window_block.h>

namespace gr::directloc {

/// A block that puts out each window's covariance, R[i, j] = mean of x_i conj(x_j), as one
/// column-major complex vector.
class DIRECTLOC_API covariance : virtual public window_block {
public:
    using sptr = std::shared_ptr<covariance>;

    /// \param channels    number of input streams
    /// \param snapshots   samples in a window
    /// \param overlap     samples that a window shares with the next
    /// \param averaging   weight of the past in an exponential average, from 0 (none) to below 1
    /// \param remove_mean whether to subtract each channel's mean over the window
    /// \param sample_rate of the inputs in Hz, or 0 to take it from rx_rate tags
    static sptr make(int channels, int64_t snapshots = 4096, int64_t overlap = 0,
                     double averaging = 0, bool remove_mean = false, double sample_rate = 0);
};

} // namespace gr::directloc
