// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "scanning/regions.h"

namespace gr::directloc {

/// A region, with the bins and rows that hold all but 1% of its power at either end.
struct Signal {
    explicit Signal(Region whole);

    Region region;
    double low = 0;
    double high = 0;
    double start = 0;
    double stop = 0;
    /// It may be leakage of a louder signal, or a mixture of its neighbours. One site cannot know,
    /// as another transmitter may lie in the same direction.
    bool is_suspect = false;

    void measure();
    double centre() const;
};

/// One for each signal, strongest first. Its scattered regions are joined, and the DC spike
/// and swells of the noise are dropped. The suspect ones come last.
std::vector<Signal> signals_of(std::vector<Region> regions, const Levels& levels);

} // namespace gr::directloc
