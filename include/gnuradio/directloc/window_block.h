// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/directloc/api.h>

namespace gr::directloc {

/// The base of `covariance` and `band_covariance`, which put out one tagged vector for each window.
///
/// No window spans a retune or a gap in time. A new window length, overlap, mean removal or sample
/// rate starts a new window and a new average. Bad values throw std::invalid_argument.
class DIRECTLOC_API window_block : virtual public gr::block {
public:
    /// Sets the window's length and overlap together, for when setting either first would fail.
    virtual void set_window(int64_t snapshots, int64_t overlap) = 0;
    virtual void set_snapshots(int64_t snapshots) = 0;
    virtual void set_overlap(int64_t overlap) = 0;
    virtual void set_averaging(double averaging) = 0;
    virtual void set_remove_mean(bool remove_mean) = 0;
    virtual void set_sample_rate(double sample_rate) = 0;
    /// The rate to assume while none is given or tagged.
    virtual void set_default_sample_rate(double sample_rate) = 0;

    /// Samples of each channel that a retune or a gap has kept out of every window.
    virtual uint64_t dropped() const = 0;
};

} // namespace gr::directloc
