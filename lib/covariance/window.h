// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/covariance_accumulator.h"

namespace gr::directloc {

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

/// What a window gave. The two lists have an entry for each site, or are empty.
struct WindowResult {
    Matrices matrices;
    int64_t snapshots = 0;
    std::vector<double> site_delays;
    std::vector<double> frequency_offsets;
};

/// Cuts a stream into windows and makes something of each.
class Windows {
public:
    virtual ~Windows() = default;

    /// Throws std::invalid_argument, with the remedy, for a shape that cannot be served.
    virtual void check(const WindowShape& shape) const = 0;
    /// Why there can be no windows at this rate, or nothing. The rate is 0 if unknown.
    virtual std::string objection_to(double /*sample_rate*/) const { return ""; }

    /// Forgets all samples.
    virtual void restart(const WindowShape& shape, double sample_rate) = 0;

    /// The samples still to be added before `take`.
    virtual int64_t missing() const = 0;
    virtual void add(const Sample* const* channels, int64_t first, int64_t count) = 0;
    /// Windows that will be `averaged` must all have the same delays taken out.
    virtual WindowResult take(bool averaged) = 0;
};

} // namespace gr::directloc
