// SPDX-License-Identifier: GPL-3.0-or-later
// How many sources to fit. Eigenvalues count independent signals; the fit must confirm them.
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

/// Chooses the number of sources that the data support, and returns the search with that number.
MultiStartSearch search_for_sources(const SearchContext& context, const SignalSubspace& signals,
                                    const CountRequest& request);

} // namespace gr::directloc
