// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/directloc/window_block.h>

namespace gr::directloc {

/// A block that puts out each window's column-major covariance in each sub-band, in FFT order.
///
/// Whole-sample delays between the sites and the offsets between their oscillators are taken out
/// first, and reported in the tags `site_delays` and `frequency_offsets`.
class DIRECTLOC_API band_covariance : virtual public window_block {
public:
    using sptr = std::shared_ptr<band_covariance>;

    /// \param channels       the number of channels of each site, in the order of the ports
    /// \param bands          an even number, at most `snapshots`
    /// \param site_delays    seconds that a signal takes to reach each site; empty if all equal
    /// \param remove_offsets whether to measure and remove each site's frequency offset
    ///
    /// The other parameters are those of `covariance`, but the sample rate must be given or tagged.
    static sptr make(const std::vector<int>& channels, int64_t snapshots = 8192, int bands = 64,
                     const std::vector<double>& site_delays = {}, bool remove_offsets = true,
                     int64_t overlap = 0, double averaging = 0, bool remove_mean = false,
                     double sample_rate = 0);
};

} // namespace gr::directloc
