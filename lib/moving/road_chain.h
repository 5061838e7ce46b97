// SPDX-License-Identifier: GPL-3.0-or-later
// The hidden Markov chain of a drive, in which each road segment hears the direct wave or is
// blocked. The equations are those of docs/estimator-drive.md.
#pragma once

#include <gnuradio/directloc/api.h>

namespace gr::directloc::moving {

/// A bearing table has a column for each degree, and one more that repeats the first.
constexpr int table_columns = 361;
/// A vehicle's heading bias, the lag of its route, and the cosine and sine of two harmonics.
constexpr int errors_per_vehicle = 6;
/// Hypotheses come in multiples of this, which is the widest vector that is used.
constexpr int hypothesis_block = 16;

struct ChainSegment {
    /// Heights count from the source's.
    float east, north, up;
    float heading_sine, heading_cosine;
    /// The chances that it hears the direct wave, if the segment before does and if it does not.
    float stays_direct, becomes_direct;
    /// Its likelihood if it is blocked, on the scale of its table.
    float blocked_likelihood;
    /// The number of its vehicle, or -1 for a mast.
    float vehicle;
    /// Its place in the track.
    float site, tick;
};

struct RoadChain {
    const ChainSegment* segments;
    int length;
    /// For each segment `rows` rows of bearings from the vehicle's front. Several rows are
    /// elevations from -90 to 90 degrees.
    const float* tables;
    int rows;
    /// For each tick and site: east, north, and the sine and cosine of the heading.
    const float* track;
    int ticks, sites;
    float tick_seconds;
};

/// The forward algorithm (equations 8 to 10) for `count` hypotheses at once. `hypotheses` has a
/// row of `count` for east, for north, and for each error of each vehicle.
DIRECTLOC_API void chain_log_likelihoods(const RoadChain& chain, const float* hypotheses, int count,
                                         float* logs);

} // namespace gr::directloc::moving
