// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/covariance_accumulator.h"

namespace gr::directloc {

/// A window's length and its overlap with the next, in samples.
struct WindowShape {
    int64_t snapshots;
    int64_t overlap;
    bool remove_mean;

    int64_t hop() const { return snapshots - overlap; }
    bool operator==(const WindowShape& other) const {
        return snapshots == other.snapshots && overlap == other.overlap &&
               remove_mean == other.remove_mean;
    }
};

/// The output of one window. The delays, in seconds, and offsets, in Hz, are those that were
/// removed from each site. Both lists may be empty.
struct WindowResult {
    Matrices matrices;
    int64_t snapshots = 0;
    std::vector<double> site_delays;
    std::vector<double> frequency_offsets;
};

/// Cuts a stream into windows, on behalf of a GNU Radio block, and computes the covariance
/// matrices of each.
class WindowProcessor {
public:
    virtual ~WindowProcessor() = default;

    /// Throws std::invalid_argument, with the remedy, for a shape that cannot be served.
    virtual void check(const WindowShape& shape) const = 0;
    /// Why this sample rate cannot be used, or empty if it can. The rate is 0 if unknown.
    virtual std::string rate_error(double /*sample_rate*/) const { return ""; }

    /// Forgets all samples.
    virtual void restart(const WindowShape& shape, double sample_rate) = 0;

    /// The samples still to be added before `take`.
    virtual int64_t missing() const = 0;
    virtual void add(const Sample* const* channels, int64_t first, int64_t count) = 0;
    /// Ends the window. If the results will be `averaged`, the same site delays are removed from
    /// every window.
    virtual WindowResult take(bool averaged) = 0;
};

} // namespace gr::directloc
