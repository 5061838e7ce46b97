// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/inference.h"

#include "solver/fallback_models.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// With several sources, each local minimum pairs the sites' bearings with the sources in another
/// way. At most this many pairings are compared.
constexpr std::size_t max_pairings = 3;
/// A signal that nobody asked for is taken for a source if that is 150 times as likely as not.
constexpr double convincing_log_odds = 5;

/// The posteriors at one minimum. Each depends on the other sources' positions, so if model errors
/// are likely they are computed again from the first round's positions and site weights.
Estimate refined_estimate(const SharedFitter& fitter, Solution solution) {
    SourcePosteriors posteriors = source_posteriors(*fitter, solution, {});
    double clean = 1;
    for (const SourcePosterior& posterior : posteriors)
        clean = std::min(clean, posterior.clean);
    if (std::max(clean, fitter->noise_only_probability(solution)) < 0.5) {
        Solution start{points_of(posteriors)};
        start.site_weights = site_weights(posteriors);
        start.site_weights /= start.site_weights.maxCoeff();
        const bool needs_refit = fitter->is_joint() || fitter->signals().rank() < fitter->sources();
        const Likelihood& likelihood = fitter->likelihood();
        solution = needs_refit ? likelihood.fit(start) : likelihood.complete(start);
        posteriors = source_posteriors(*fitter, solution, {start.points});
    }
    return {fitter, std::move(solution), std::move(posteriors)};
}

/// Pairing number `choice`, with each source's samples joined by those of the matching source in
/// the other pairings, weighted by `probabilities`. Its error then covers them all.
Estimate merged_pairings(std::vector<Estimate> pairings, std::size_t choice,
                         const VectorXd& probabilities) {
    for (std::size_t at = 0; at < pairings.size(); ++at)
        for (SourcePosterior& posterior : pairings[at].posteriors)
            posterior.samples.weights *= probabilities[at];
    Estimate chosen = std::move(pairings[choice]);
    pairings.erase(pairings.begin() + choice);
    const Points points = points_of(chosen.posteriors);
    for (const Estimate& pairing : pairings) {
        const Points others = points_of(pairing.posteriors);
        const std::vector<int> partners = match(chosen.fitter->region(), points, others);
        chosen.ambiguities.emplace_back(others(partners, Eigen::all));
        for (std::size_t source = 0; source < partners.size(); ++source) {
            WeightedSamples& samples = chosen.posteriors[source].samples;
            samples = joined(samples, pairing.posteriors[partners[source]].samples);
        }
    }
    for (SourcePosterior& posterior : chosen.posteriors) {
        const PosteriorSummary summary =
            summarise(SearchSpace(chosen.fitter->manifold()), posterior.samples);
        posterior.point = summary.point;
        posterior.covariance = summary.covariance;
    }
    return chosen;
}

Estimate best_pairing(const MultiStartSearch& search, const std::vector<const Solution*>& minima) {
    std::vector<Estimate> pairings;
    VectorXd log_odds = VectorXd::Zero(std::min(minima.size(), max_pairings));
    for (Eigen::Index at = 0; at < log_odds.size(); ++at) {
        pairings.push_back(refined_estimate(search.shared_fitter(), *minima[at]));
        for (const SourcePosterior& posterior : pairings.back().posteriors)
            log_odds[at] += posterior.log_odds;
        // If noise explains the misfit, the Gaussian likelihood is exact, and replaces the sampled
        // one.
        if (search.fits_noise())
            log_odds[at] = -minima[at]->misfit / 2;
    }
    if (pairings.size() == 1)
        return std::move(pairings[0]);
    int likeliest = 0;
    const double highest = log_odds.maxCoeff(&likeliest);
    // The first is the mirror image that the arrays face, so another must be clearly likelier.
    return merged_pairings(std::move(pairings), highest > log_odds[0] + 0.5 ? likeliest : 0,
                           (log_odds.array() - highest).exp());
}

Estimate infer(const MultiStartSearch& search) {
    const SubspaceFitter& fitter = search.fitter();
    const Solution& best = search.best();
    const double limit = best.misfit + ambiguous_misfit * fitter.variance_factor(best);
    std::vector<const Solution*> likely{&best};
    std::vector<Points> others, ambiguities;
    for (auto other = search.minima().begin() + 1; other != search.minima().end(); ++other) {
        others.push_back(other->points);
        if (other->misfit < limit) {
            likely.push_back(&*other);
            ambiguities.push_back(other->points);
        }
    }
    if (fitter.sources() > 1)
        return best_pairing(search, likely);
    return {search.shared_fitter(), best, source_posteriors(fitter, best, others), ambiguities};
}

/// For data that noise alone does not explain. Model errors can hide a faint source from the count,
/// so one source for every signal is also tried, with capped weights.
Estimate infer_with_model_errors(const MultiStartSearch& search, const CountRequest& request) {
    const SubspaceFitter& fitter = search.fitter();
    const int rank = fitter.signals().rank(), fitted = fitter.sources();
    if (std::max(rank, fitted) == 1)
        return infer(search);
    const SignalSubspace signals = with_errors_as_noise(search);
    if (fitted < rank && rank <= std::min(request.asked + max_unasked, request.most)) {
        Estimate every = infer({fitter.context(), signals, rank});
        if (std::all_of(
                every.posteriors.begin(), every.posteriors.end(),
                [](const SourcePosterior& each) { return each.log_odds > convincing_log_odds; }))
            return every;
    }
    return fitted > 1 ? infer({fitter.context(), signals, fitted}) : infer(search);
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
        return infer(search);
    Estimate estimate = infer_with_model_errors(search, request);
    estimate.misfit = search.best().misfit / search.fitter().degrees_of_freedom();
    return estimate;
}

} // namespace gr::directloc
