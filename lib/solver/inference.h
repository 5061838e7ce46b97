// SPDX-License-Identifier: GPL-3.0-or-later
// From a window's signal subspace to the posterior of each source.
#pragma once

#include "solver/counting.h"
#include "solver/source_posterior.h"

namespace gr::directloc {

/// A minimum whose misfit is within this of the best is 2% as likely, or more.
constexpr double ambiguous_misfit = 8;

struct Estimate {
    SharedFitter fitter;
    /// The least-squares fit on which the posteriors rest.
    Solution solution;
    SourcePosteriors posteriors;
    /// Other sets of points that fit about as well.
    std::vector<Points> ambiguities = {};
    /// The misfit over its degrees of freedom, or 0 if noise explains it. It is 1 for sources that
    /// were unmixed, since they rest on no fit.
    double misfit = 0;
    /// Each source's SNR at one element, if it does not follow from the fit.
    VectorXd snrs = {};
    /// Whether a signal that fits no place, and is about as loud as a source, was set aside.
    bool has_spur = false;
};

/// Counts and locates the sources. The subspace must hold at least one signal.
DIRECTLOC_API Estimate estimate_sources(const SearchContext& context, const SignalSubspace& signals,
                                        const CountRequest& request);

} // namespace gr::directloc
