// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/inference.h"

#include "posterior/pairing.h"
#include "solver/fallback_models.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// At most this many pairings of the sites' bearings with the sources are given a posterior.
constexpr std::size_t max_pairings = 6;
/// A signal that nobody asked for is taken for a source if that is 150 times as likely as not.
constexpr double convincing_log_odds = 5;
/// A signature with a larger fraction of noise may be noise alone, at a site that receives nothing.
constexpr double max_noise_fraction = 0.2;

/// The points of the posteriors, with each site weighted down by its errors.
Solution solution_of(const SubspaceFitter& fitter, const SourcePosteriors& posteriors) {
    Solution solution{points_of(posteriors)};
    solution.site_weights = site_weights(posteriors);
    solution.site_weights /= solution.site_weights.maxCoeff();
    return fitter.likelihood().complete(solution);
}

double log_odds_of(const SourcePosteriors& posteriors) {
    double sum = 0;
    for (const SourcePosterior& posterior : posteriors)
        sum += posterior.log_odds;
    return sum;
}

/// The likeliest pairing, with each source's posterior summed over all of them (S5).
Estimate merged(std::vector<Estimate> pairings, VectorXd log_odds) {
    // The first is the mirror image that the arrays face, so another must be clearly likelier.
    int choice = 0;
    if (log_odds.maxCoeff(&choice) < log_odds[0] + 0.5)
        choice = 0;
    Estimate chosen = std::move(pairings[choice]);
    const Region& region = chosen.fitter->region();
    const Points points = points_of(chosen.posteriors);
    log_odds.array() -= double{log_odds[choice]};
    for (int at = 0; at < log_odds.size(); ++at) {
        if (at == choice || log_odds[at] < -ambiguous_misfit / 2)
            continue;
        const Points others = points_of(pairings[at].posteriors);
        const std::vector<int> partners = match(region, points, others);
        chosen.ambiguities.emplace_back(others(partners, Eigen::all));
        for (std::size_t source = 0; source < partners.size(); ++source) {
            SourcePosterior& posterior = chosen.posteriors[source];
            SourcePosterior& other = pairings[at].posteriors[partners[source]];
            other.samples.weights *= std::exp(log_odds[at]);
            posterior.samples = joined(posterior.samples, other.samples);
            posterior.likelihoods += std::exp(log_odds[at]) * other.likelihoods;
        }
    }
    for (SourcePosterior& posterior : chosen.posteriors)
        if (!chosen.ambiguities.empty())
            summarise_samples(*chosen.fitter->context().steering_table, posterior);
    return chosen;
}

/// The posteriors that rest on the fit. With several sources, each minimum is a pairing.
Estimate from_fit(const MultiStartSearch& search) {
    const SubspaceFitter& fitter = search.fitter();
    const Solution& best = search.best();
    const double limit = best.misfit + ambiguous_misfit * fitter.variance_factor(best);
    if (fitter.sources() == 1) {
        std::vector<Points> others, ambiguities;
        for (auto other = search.minima().begin() + 1; other != search.minima().end(); ++other) {
            others.push_back(other->points);
            if (other->misfit < limit)
                ambiguities.push_back(other->points);
        }
        return {search.shared_fitter(), best, source_posteriors(fitter, best, others), ambiguities};
    }
    std::vector<Estimate> pairings;
    VectorXd log_odds(max_pairings);
    for (const Solution& solution : search.minima()) {
        if (solution.misfit > limit || pairings.size() == max_pairings)
            break;
        SourcePosteriors posteriors = source_posteriors(fitter, solution, {});
        log_odds[pairings.size()] =
            search.fits_noise() ? -solution.misfit / 2 : log_odds_of(posteriors);
        pairings.push_back({search.shared_fitter(), solution, std::move(posteriors)});
    }
    log_odds.conservativeResize(pairings.size());
    return merged(std::move(pairings), log_odds);
}

/// How many sites have a signature clearly above the noise, for the worst received source.
int receiving_sites(const Estimate& estimate) {
    const Manifold& manifold = estimate.fitter->manifold();
    int fewest = manifold.sites();
    for (const SourcePosterior& posterior : estimate.posteriors) {
        int count = 0;
        for (int site = 0; site < manifold.sites(); ++site)
            count += !std::isnan(posterior.sites[site].bearing) &&
                     posterior.sites[site].noise * manifold.size(site) < max_noise_fraction;
        fewest = std::min(fewest, count);
    }
    return fewest;
}

/// One source for each of the strongest `sources` signals. The fit serves only as a first guess.
Estimate from_unmixing(const MultiStartSearch& search, int sources) {
    const SearchContext& context = search.fitter().context();
    const SignalSubspace& signals = search.fitter().signals();
    const WeightedEigenvectors strongest{signals.data.leftCols(sources),
                                         signals.strengths.leftCols(sources), signals.whitening};
    const Points& guesses = search.best().points;
    const MatrixXcd steering = search.fitter().likelihood().columns(search.best());
    const int sites = context.manifold->sites(), group = signals.synchronised ? sites : 1;
    std::vector<std::vector<Signatures>> groups;
    for (int site = 0; site < sites; site += group)
        groups.push_back(unmix(*context.steering_table, strongest, site, site + group, steering,
                               point_at(guesses, 0)));

    const std::vector<Pairing> likely =
        likely_pairings(*context.steering_table, std::move(groups), guesses, max_pairings);
    const auto fitter = std::make_shared<SubspaceFitter>(context, signals, likely[0].points.rows());
    std::vector<Estimate> pairings;
    VectorXd log_odds(likely.size());
    for (const Pairing& pairing : likely) {
        SourcePosteriors posteriors;
        for (int source = 0; source < fitter->sources(); ++source)
            posteriors.push_back(posterior_among_errors(context, pairing.sources[source],
                                                        point_at(pairing.points, source)));
        log_odds[pairings.size()] = log_odds_of(posteriors);
        pairings.push_back({fitter, solution_of(*fitter, posteriors), std::move(posteriors)});
    }
    // The mixing matrix is fitted too. Each other source adds about 2 / sites to the variance,
    // except the one that a site without a clock has allowed for by (S3).
    const int others = std::max(fitter->sources() - (signals.synchronised ? 1 : 2), 0);
    Estimate estimate = merged(std::move(pairings), log_odds);
    for (SourcePosterior& posterior : estimate.posteriors)
        posterior.covariance *= 1 + 2.0 * others / std::max(sites, 2);
    // Any two bearings cross, so two sites need a third to choose a pairing. With more, it is
    // errors that leave the choice open. The ellipse allows for that, and there is nothing to mend.
    if (receiving_sites(estimate) > 2)
        estimate.ambiguities.clear();
    return estimate;
}

/// For data that noise alone does not explain. A loud source's errors can hide a faint one from the
/// fit's count, so one source for every signal is also tried.
Estimate among_errors(const MultiStartSearch& search, const CountRequest& request) {
    const int rank = search.fitter().signals().rank(), fitted = search.fitter().sources();
    if (fitted < rank && rank <= std::min(request.asked + max_unasked, request.most)) {
        Estimate every = from_unmixing(search, rank);
        if (std::all_of(
                every.posteriors.begin(), every.posteriors.end(),
                [](const SourcePosterior& each) { return each.log_odds > convincing_log_odds; }))
            return every;
    }
    return 1 < fitted && fitted <= rank ? from_unmixing(search, fitted) : from_fit(search);
}

} // namespace

Estimate estimate_sources(const SearchContext& context, const SignalSubspace& signals,
                          const CountRequest& request) {
    MultiStartSearch search = search_for_sources(context, signals, request);
    if (!search.fits_noise())
        if (auto better = with_unequal_gains(search, request))
            search = std::move(*better);
    if (!search.fits_noise())
        if (auto better = without_spurs(search))
            search = std::move(*better);
    if (search.fits_noise())
        return from_fit(search);
    Estimate estimate = among_errors(search, request);
    estimate.misfit = search.best().misfit / search.fitter().degrees_of_freedom();
    return estimate;
}

} // namespace gr::directloc
