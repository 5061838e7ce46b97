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

    void measure();
    double centre() const;
};

/// One for each signal, strongest first. Its scattered regions are joined, and what is only
/// leakage, a mixture of its neighbours, the DC spike or a swell of the noise is dropped.
std::vector<Signal> signals_of(std::vector<Region> regions, const Levels& levels);

} // namespace gr::directloc
