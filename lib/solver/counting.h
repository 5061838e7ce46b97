// SPDX-License-Identifier: GPL-3.0-or-later
// How many sources to fit. Eigenvalues count independent signals, but only a fit can count the
// paths that share one.
#pragma once

#include "solver/multi_start_search.h"

namespace gr::directloc {

/// Up to this many sources beyond those asked for are still fitted, so that they do not bias the
/// others.
constexpr int max_unasked = 3;

/// How many sources the user wants.
struct CountRequest {
    /// The number of sources, or 0 to estimate it.
    int asked = 0;
    /// The most that are tried.
    int most = 1;
    /// Whether several sources may carry one signal.
    bool coherent = false;
};

/// The search with as many sources as the data support, where that may be more than the signals.
MultiStartSearch search_for_paths(const SearchContext& context, const SignalSubspace& signals,
                                  const CountRequest& request);

} // namespace gr::directloc
