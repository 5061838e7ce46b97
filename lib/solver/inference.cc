// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/inference.h"

#include "posterior/pairing.h"
#include "solver/status_checks.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// At most this many pairings of the sites' bearings with the sources are given a posterior.
constexpr std::size_t max_pairings = 6;
/// A signal that nobody asked for is taken for a source if that is 150 times as likely as not.
constexpr double convincing_log_odds = 5;
/// In squared sigmas, how far it must also be from every louder source. If the user left the count
/// open, that holds only if the signals' eigenvalues differ by this factor.
constexpr double distinct_square = 9, counted_echo_ratio = 10;
/// Signatures that leave this many times the residual that noise would are not clean plane waves.
constexpr double max_clean_residual = 30;
/// A signal that fits no place is set aside as a spur if it has this share of a source's power.
/// A fainter one is more likely that source's echoes, and is simply left out.
constexpr double min_spur_power = 0.25;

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

/// The likeliest pairing, with each source's posterior summed over all of them (S6).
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
    const double misfit = search.fits_noise() ? 0 : fitter.variance_factor(best);
    const double limit = best.misfit + ambiguous_misfit * fitter.variance_factor(best);
    if (fitter.sources() == 1) {
        std::vector<Points> others, ambiguities;
        for (auto other = search.minima().begin() + 1; other != search.minima().end(); ++other) {
            others.push_back(other->points);
            if (other->misfit < limit)
                ambiguities.push_back(other->points);
        }
        return {search.shared_fitter(), best, source_posteriors(fitter, best, others), ambiguities,
                misfit};
    }
    std::vector<Estimate> pairings;
    VectorXd log_odds(max_pairings);
    for (const Solution& solution : search.minima()) {
        if (solution.misfit > limit || pairings.size() == max_pairings)
            break;
        SourcePosteriors posteriors = source_posteriors(fitter, solution, {});
        log_odds[pairings.size()] =
            search.fits_noise() ? -solution.misfit / 2 : log_odds_of(posteriors);
        pairings.push_back({search.shared_fitter(), solution, std::move(posteriors), {}, misfit});
    }
    log_odds.conservativeResize(pairings.size());
    return merged(std::move(pairings), log_odds);
}

/// The likeliest ways to give a place to as many of the strongest signals as the search has
/// sources. Its fit serves only as a first guess.
std::vector<Pairing> unmixed(const MultiStartSearch& search) {
    const SubspaceFitter& fitter = search.fitter();
    const SteeringTable& steering_table = *fitter.context().steering_table;
    const SignalSubspace& signals = fitter.signals();
    const int count = fitter.sources();
    const WeightedEigenvectors strongest{signals.data.leftCols(count),
                                         signals.strengths.leftCols(count), signals.whitening};
    const Points& guesses = search.best().points;
    const MatrixXcd steering = fitter.likelihood().columns(search.best());
    const int sites = fitter.manifold().sites(), group = signals.synchronised ? sites : 1;
    std::vector<std::vector<Signatures>> groups;
    for (int site = 0; site < sites; site += group)
        groups.push_back(
            unmix(steering_table, strongest, site, site + group, steering, point_at(guesses, 0)));
    return likely_pairings(steering_table, std::move(groups), guesses, max_pairings);
}

/// Whether the signatures are plane waves to within about the noise, so that a fit may be exact.
bool is_clean(const SteeringTable& steering_table, const Pairing& pairing) {
    double residuals = 0, dimensions = 0;
    for (std::size_t source = 0; source < pairing.sources.size(); ++source)
        for (int site = 0; site < steering_table.manifold().sites(); ++site) {
            const SpatialSignature& signature = pairing.sources[source][site];
            const std::vector<Lobe> lobes =
                steering_table.lobes(site, signature, point_at(pairing.points, source));
            if (!lobes.empty()) {
                residuals += lobes[0].residual / lobes[0].noise;
                dimensions += signature.residual_dimensions();
            }
        }
    return residuals <= max_clean_residual * dimensions;
}

/// One source for each unmixed signal.
Estimate from_pairings(const SubspaceFitter& fitter, const std::vector<Pairing>& likely) {
    const SearchContext& context = fitter.context();
    const int sources = static_cast<int>(likely[0].points.rows()),
              sites = fitter.manifold().sites();
    const auto shared = std::make_shared<SubspaceFitter>(context, fitter.signals(), sources);
    std::vector<Estimate> pairings;
    VectorXd log_odds(likely.size());
    for (const Pairing& pairing : likely) {
        Estimate& estimate = pairings.emplace_back(Estimate{shared, {}, {}, {}, 1});
        estimate.snrs.setZero(sources);
        for (int source = 0; source < sources; ++source) {
            estimate.posteriors.push_back(posterior_among_errors(context, pairing.sources[source],
                                                                 point_at(pairing.points, source)));
            for (const SpatialSignature& signature : pairing.sources[source])
                estimate.snrs[source] += signature.power / fitter.manifold().channels();
        }
        log_odds[pairings.size() - 1] = log_odds_of(estimate.posteriors);
    }
    Estimate estimate = merged(std::move(pairings), log_odds);
    estimate.solution = solution_of(*shared, estimate.posteriors);
    // The mixing matrix is fitted too. Each other source adds about 2 / sites to the variance,
    // except the one that a site without a clock has allowed for by (S3).
    const int others = std::max(sources - (fitter.signals().synchronised ? 1 : 2), 0);
    for (SourcePosterior& posterior : estimate.posteriors)
        posterior.covariance *= 1 + 2.0 * others / std::max(sites, 2);
    // Any two bearings cross, so two sites need a third to choose a pairing. With more, it is
    // errors that leave the choice open. The ellipse allows for that, and there is nothing to mend.
    if (std::all_of(estimate.posteriors.begin(), estimate.posteriors.end(),
                    [](const SourcePosterior& each) { return each.clear_sites() > 2; }))
        estimate.ambiguities.clear();
    return estimate;
}

/// A channel with more noise may simply have more gain, and so more signal too. If that model
/// halves the misfit of one source, the search is repeated under it.
MultiStartSearch search_for_one(const SearchContext& context, SignalSubspace signals) {
    MultiStartSearch search(context, signals, 1);
    if (search.fits_noise() || signals.whitening.maxCoeff() - signals.whitening.minCoeff() < 0.01)
        return search;
    signals.whitening.setOnes();
    const double misfit = SubspaceFitter(context, signals, 1).fit(search.best().points).misfit;
    return misfit < search.best().misfit / 2 ? MultiStartSearch(context, signals, 1) : search;
}

/// Whether a source may be at a louder one's place. A wide or a moving transmitter's echoes are
/// signals of their own, and come from the walls around it.
bool is_echo(const Estimate& estimate, int source, int asked) {
    const Manifold& manifold = estimate.fitter->manifold();
    const VectorXd eigenvalues = estimate.fitter->signals().strengths.colwise().squaredNorm();
    if (asked == 0 && eigenvalues[0] < counted_echo_ratio * eigenvalues[estimate.snrs.size() - 1])
        return false;
    const SourcePosterior& own = estimate.posteriors[source];
    for (int other = 0; other < estimate.snrs.size(); ++other) {
        const SourcePosterior& louder = estimate.posteriors[other];
        const VectorXd offset =
            difference(manifold.region(), own.point, louder.point)(manifold.free_axes());
        if (estimate.snrs[other] > estimate.snrs[source] && louder.log_odds > convincing_log_odds &&
            offset.dot(inverse_of(own.covariance + louder.covariance) * offset) < distinct_square)
            return true;
    }
    return false;
}

/// For data that noise alone does not explain. Every signal that was not asked for must be
/// convincing as a source. If one is not, it is a spur, or else the faintest signals are left out.
Estimate among_errors(const SubspaceFitter& fitter, const std::vector<Pairing>& pairings,
                      int asked) {
    Estimate estimate = from_pairings(fitter, pairings);
    const int count = static_cast<int>(estimate.posteriors.size());
    int sources = 0;
    double faintest_source = std::numeric_limits<double>::infinity(), loudest_other = 0;
    for (int at = 0; at < count; ++at)
        if (estimate.posteriors[at].log_odds <= convincing_log_odds) {
            loudest_other = std::max(loudest_other, estimate.snrs[at]);
        } else if (!is_echo(estimate, at, asked)) {
            faintest_source = std::min(faintest_source, estimate.snrs[at]);
            ++sources;
        }
    if (count <= asked || sources == count)
        return estimate;
    const int fewer = std::max({sources, asked, 1});
    if (sources == fewer && loudest_other > min_spur_power * faintest_source) {
        estimate.has_spur = true;
        for (int at = 0; at < count; ++at)
            estimate.posteriors[at].is_spur =
                estimate.posteriors[at].log_odds <= convincing_log_odds ||
                is_echo(estimate, at, asked);
        return estimate;
    }
    return fewer == 1
               ? from_fit(search_for_one(fitter.context(), fitter.signals()))
               : among_errors(fitter, unmixed({fitter.context(), fitter.signals(), fewer}), asked);
}

bool are_all_convincing(const Estimate& estimate) {
    return std::all_of(estimate.posteriors.begin(), estimate.posteriors.end(),
                       [&](const SourcePosterior& each) {
                           return each.log_odds > convincing_log_odds &&
                                  status_of(estimate.fitter->manifold(), each) == Status::ok;
                       });
}

/// For a search with no more sources than signals.
Estimate from_search(MultiStartSearch search, int asked) {
    const SubspaceFitter& fitter = search.fitter();
    // Sites that are fitted apart can pair their bearings wrongly and still fit.
    const bool is_paired = fitter.is_joint() || fitter.manifold().sites() == 1;
    if (fitter.sources() == 1 || (search.fits_noise() && is_paired))
        return from_fit(search);

    const std::vector<Pairing> pairings = unmixed(search);
    if (search.fits_noise() || is_clean(*fitter.context().steering_table, pairings[0])) {
        std::vector<Points> starts;
        starts.reserve(pairings.size());
        for (const Pairing& pairing : pairings)
            starts.push_back(pairing.points);
        search.search_on(starts);
    }
    return search.fits_noise() ? from_fit(search) : among_errors(fitter, pairings, asked);
}

} // namespace

Estimate estimate_sources(const SearchContext& context, const SignalSubspace& signals,
                          const CountRequest& request) {
    const int asked = request.asked, rank = signals.rank();
    // Any echo lets a further source fit better. So there are more sources than signals only if
    // their fit is exact, which is not tried once the run has shown errors, or if the user says
    // that they are coherent and each is convincing.
    if (request.coherent ? asked > rank || asked == 0
                         : asked > rank && context.prior[clean] > 0.5) {
        MultiStartSearch search = search_for_paths(context, signals, request);
        if (search.fitter().sources() <= rank)
            return from_search(std::move(search), asked);
        if (search.fits_noise())
            return from_fit(search);
        if (request.coherent)
            if (Estimate paths = from_fit(search); are_all_convincing(paths))
                return paths;
    }
    const bool fits_all = asked == 0 || rank <= std::min(asked + max_unasked, request.most);
    const int count = std::min(fits_all ? rank : asked, request.most);
    return from_search(count == 1 ? search_for_one(context, signals)
                                  : MultiStartSearch(context, signals, count),
                       asked);
}

} // namespace gr::directloc
