// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/counting.h"

#include "estimation/noise.h"

#include <algorithm>

namespace gr::directloc {

namespace {

using Searches = std::vector<MultiStartSearch>;

/// A fit with fewer degrees of freedom left would explain any wave, and so cannot show a path.
constexpr double min_degrees_of_freedom = 2;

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

} // namespace

MultiStartSearch search_for_paths(const SearchContext& context, const SignalSubspace& signals,
                                  const CountRequest& request) {
    // Where the user gave no number, errors of the arrays may have added false eigenvalues, and
    // more evidence is needed for each path.
    const bool is_asked = request.asked > 0;
    const double min_ratio = is_asked ? 1 : 2;
    const int most = is_asked ? std::min(request.asked, request.most) : request.most;
    Searches tried{{context, signals, is_asked ? signals.rank() : 1}};
    for (int sources = tried[0].fitter().sources() + 1; sources <= most; ++sources) {
        const int excess = sources - simplest_adequate(tried, min_ratio).fitter().sources();
        if (excess > max_unasked || (tried.back().fits_noise() && (!is_asked || excess > 1)))
            break;
        if (!(is_asked && request.coherent) &&
            SubspaceFitter(context, signals, sources).degrees_of_freedom() < min_degrees_of_freedom)
            break;
        tried.emplace_back(context, signals, sources);
    }
    return simplest_adequate(tried, min_ratio);
}

} // namespace gr::directloc
