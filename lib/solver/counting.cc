// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/counting.h"

#include "estimation/noise.h"

#include <algorithm>

namespace gr::directloc {

namespace {

using Searches = std::vector<MultiStartSearch>;

/// An F test, at 3.7 sigma, of the fit with more sources against that with fewer. If neither fits
/// to within the noise, each added source must also divide the misfit by `min_ratio`.
bool is_significantly_better(const MultiStartSearch& more, const MultiStartSearch& fewer,
                             double min_ratio) {
    const int added = more.fitter().sources() - fewer.fitter().sources();
    const double added_dof =
        std::max(fewer.fitter().degrees_of_freedom() - more.fitter().degrees_of_freedom(), 1.0);
    const double threshold =
        chi_squared_limit(added_dof, 3.7) * more.fitter().variance_factor(more.best());
    if (fewer.best().misfit - more.best().misfit < threshold)
        return false;
    return more.fits_noise() ||
           fewer.best().misfit > std::pow(min_ratio, added) * more.best().misfit;
}

/// The first search that no later one, with more sources, is significantly better than.
const MultiStartSearch& simplest_adequate(const Searches& tried, double min_ratio) {
    auto fewer = tried.begin();
    while (std::any_of(fewer + 1, tried.end(), [&](const MultiStartSearch& more) {
        return is_significantly_better(more, *fewer, min_ratio);
    }))
        ++fewer;
    return *fewer;
}

MultiStartSearch with_estimated_count(const SearchContext& context, const SignalSubspace& signals,
                                      const CountRequest& request) {
    const int rank = signals.rank();
    MultiStartSearch each_signal(context, signals, std::min(rank, request.most));
    if (each_signal.fits_noise() && rank <= request.most)
        return each_signal;
    // Either coherent paths share an eigenvalue, or errors of the arrays have added false
    // eigenvalues.
    const int most = request.coherent ? request.most : std::min(rank, request.most);
    Searches tried;
    for (int sources = 1; sources <= most; ++sources) {
        tried.push_back(sources == each_signal.fitter().sources()
                            ? each_signal
                            : MultiStartSearch(context, signals, sources));
        if (tried.back().fits_noise() ||
            sources >= simplest_adequate(tried, 2).fitter().sources() + 3)
            break;
    }
    return simplest_adequate(tried, 2);
}

/// With more signals than sources asked for: fits them all if that explains the data far better.
MultiStartSearch with_unasked(const SearchContext& context, const SignalSubspace& signals,
                              int asked) {
    MultiStartSearch every(context, signals, signals.rank());
    if (every.fits_noise())
        return every;
    MultiStartSearch few(context, signals, asked);
    const double variance = every.fitter().variance_factor(every.best());
    // With few degrees of freedom left, that many sources can explain nearly anything.
    const bool is_overdetermined =
        every.fitter().degrees_of_freedom() > (signals.data.array() != Complex(0)).count();
    const bool is_better = variance < 3 || variance < few.fitter().variance_factor(few.best()) / 10;
    return is_overdetermined && is_better ? every : few;
}

} // namespace

MultiStartSearch search_for_sources(const SearchContext& context, const SignalSubspace& signals,
                                    const CountRequest& request) {
    const int asked = request.asked, rank = signals.rank();
    if (asked == 0)
        return with_estimated_count(context, signals, request);
    if (asked < rank && rank <= std::min(asked + max_unasked, request.most))
        return with_unasked(context, signals, asked);
    if (asked <= rank)
        return {context, signals, asked};
    Searches tried{{context, signals, rank}};
    for (int sources = rank + 1; sources <= std::min(asked, request.most); ++sources) {
        const bool fitted_noise = tried.back().fits_noise();
        tried.emplace_back(context, signals, sources);
        if (fitted_noise && &simplest_adequate(tried, 1) != &tried.back())
            break;
    }
    return simplest_adequate(tried, 1);
}

} // namespace gr::directloc
