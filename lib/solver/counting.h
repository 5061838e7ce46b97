// SPDX-License-Identifier: GPL-3.0-or-later
// How many sources to fit. Eigenvalues count independent signals; the fit must confirm them.
#pragma once

#include "solver/exploration.h"

namespace gr::directloc {

/// Sources beyond those asked for that are still fitted, so that they do not pull the others.
constexpr int most_unasked = 3;

struct Request {
    /// 0: as many as there are.
    int asked = 0;
    /// The most that the sites can resolve, or that are counted.
    int most = 1;
    /// Whether several sources may carry one signal.
    bool coherent = false;
};

/// The search for as many sources as the window bears out.
Exploration explore_sources(const Setting& setting, const Signals& signals, const Request& request);

} // namespace gr::directloc
