// SPDX-License-Identifier: GPL-3.0-or-later
// From a window's signals to what is believed of its sources.
#pragma once

#include "solver/beliefs.h"
#include "solver/counting.h"

namespace gr::directloc {

/// A minimum whose misfit is within this of the best is 2% as likely, or more.
constexpr double ambiguous_misfit = 8;

struct Estimate {
    SharedFitting fitting;
    /// The least-squares fit on which the beliefs rest.
    Solution solution;
    Beliefs beliefs;
    /// Other sets of points that fit about as well.
    std::vector<Points> ambiguities = {};
    /// How many times more the fit leaves than noise explains, or 0 if noise explains it.
    double misfit = 0;
};

/// There must be at least one signal.
DIRECTLOC_API Estimate estimate_sources(const Setting& setting, const Signals& signals,
                                        const Request& request);

} // namespace gr::directloc
