// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/source_posterior.h"

#include <Eigen/LU>
#include <algorithm>

namespace gr::directloc {

namespace {

/// The prior odds that a signal comes from a source, and not from channels of random phase.
constexpr double source_odds = 24;
/// Degrees. A heading that is declared worse than this was set by eye or by hand, and such errors
/// have heavier tails than the clean hypothesis allows.
constexpr double rough_heading = 3;
/// In squared sigmas, how far from the fit of all sources that fit replaces the samples.
constexpr double reach_of_fit = 36;

/// Walls near a source displace it for all sites alike, which no disagreement shows. Ray tracing in
/// towns gives that displacement about this share of the one by which the sites disagree.
/// Streets are no wider for being far away, so the range counts only up to these metres.
constexpr double common_share = 0.7, town_range = 1000;

/// The prior of the clean hypothesis, over what the run has given it (E9).
double clean_factor(const SubspaceFitter& fitter, const Solution& solution) {
    double roughness = 0;
    for (int site = 0; site < fitter.manifold().sites(); ++site)
        roughness += std::pow(fitter.manifold().site(site).heading_error / rough_heading, 2);
    return fitter.noise_only_probability(solution) * std::exp(-roughness);
}

/// Under the clean hypothesis the fit of all sources is exact, so the samples' weight for it that
/// lies near the fit's `point` goes to a Gaussian with the fit's `covariance`. So does the share
/// `vouched` of all weight. The other samples move to `widening` times as far from the point.
WeightedSamples with_exact_fit(const JointLikelihood& likelihood, const ImportanceSampler& sampler,
                               const Point& point, const MatrixXd& covariance, double widening,
                               double vouched) {
    const SearchSpace& space = likelihood.space();
    const SearchSpace::Vector mean = space.place_of(point);
    const SearchSpace::Matrix exact = space.padded(covariance);
    const SearchSpace::Matrix reach = (exact + likelihood.climb(mean, clean).covariance).inverse();
    WeightedSamples samples = sampler.samples();
    const Places offsets = space.differences(samples.places, mean);
    const Eigen::ArrayXd taken = (squares_of(offsets, reach, space.size()) < reach_of_fit)
                                     .select(sampler.clean_weights(), 0);
    samples.places = (widening * offsets).rowwise() + mean.transpose().array();
    samples.weights = (1 - vouched) * (samples.weights - taken).max(0);
    const double weight = vouched + (1 - vouched) * taken.sum();
    return joined(weight < 1e-4 ? WeightedSamples() : gaussian_samples(space, mean, exact, weight),
                  samples);
}

/// The Fisher information of the sites that surely receive a wave, and perhaps the direct one.
/// It leaves the scatter out, so that it tells of the geometry. If just one site is clear, only
/// that one counts, since the bearings of noise often cross it.
MatrixXd information_at(const JointLikelihood& likelihood, const SourcePosterior& posterior) {
    VectorXd weights(posterior.sites.size());
    for (int site = 0; site < weights.size(); ++site)
        weights[site] = posterior.clear_sites() == 1 && !posterior.sites[site].is_clear
                            ? 0
                            : std::min(10 * posterior.sites[site].trust, 1.0) *
                                  std::max(2 * likelihood.sites()[site].presence() - 1, 0.0);
    const SearchSpace& space = likelihood.space();
    return likelihood
        .information(space.place_of(posterior.point), weights,
                     posterior.echoes > 0.5 ? first_with_echoes : clean + 1)
        .topLeftCorner(space.size(), space.size());
}

/// The summary of `samples`, and what the sampler says of the sites and their errors.
SourcePosterior summarised(const SteeringTable& steering_table, const JointLikelihood& likelihood,
                           const ImportanceSampler& sampler, WeightedSamples samples) {
    SourcePosterior posterior;
    posterior.log_odds = sampler.log_evidence() + std::log(source_odds);
    posterior.samples = std::move(samples);
    const PerHypothesis probabilities = sampler.probabilities();
    const auto scatter = PerHypothesis::Map(scatter_degrees.data());
    posterior.echo_degrees = (probabilities * scatter).tail<hypotheses - first_with_echoes>().sum();
    summarise_samples(steering_table, posterior);
    for (int site = 0; site < likelihood.manifold().sites(); ++site)
        posterior.sites.push_back(site_posterior(sampler, likelihood.sites()[site], site,
                                                 steering_table.direction(site, posterior.point)));
    posterior.likelihoods = sampler.likelihoods();
    posterior.clean = probabilities[clean];
    posterior.echoes = probabilities.tail<hypotheses - first_with_echoes>().sum();
    posterior.scatter_degrees = std::sqrt((probabilities * scatter.square()).sum());
    posterior.scatter_probability = (scatter >= 1).select(probabilities, 0).sum();
    posterior.information = information_at(likelihood, posterior);
    return posterior;
}

/// `fit_covariance` is the covariance of the fit of all sources. The sites' likelihoods are made
/// for the ranges of the point `near`.
SourcePosterior source_posterior(const SubspaceFitter& fitter, const Solution& solution,
                                 const MatrixXd& fit_covariance, int source,
                                 const std::vector<Points>& starts, const Point& near) {
    const SignalSubspace& signals = fitter.signals();
    const SteeringTable& steering_table = *fitter.context().steering_table;
    const int sources = fitter.sources();
    const Point fitted = point_at(solution.points, source);
    const JointLikelihood likelihood(steering_table,
                                     fitter.likelihood().signatures(solution, source), near);
    Points start_points = solution.points.row(source).replicate(1 + starts.size(), 1);
    for (std::size_t at = 0; at < starts.size(); ++at)
        start_points.row(1 + at) = starts[at].row(source);
    PerHypothesis prior = fitter.context().prior;
    prior[clean] *= clean_factor(fitter, solution);
    const ImportanceSampler sampler(likelihood, prior / prior.sum(), start_points);

    const Eigen::Index axes = fit_covariance.rows() / sources, first = source * axes;
    const MatrixXd source_covariance = fit_covariance.block(first, first, axes, axes);
    double widening = 1, vouched = 0;
    if (signals.rank() < sources) {
        // Coherent paths are separated with the others held fixed, which understates the error by
        // the ratio of the marginal to the conditional sigma.
        const MatrixXd conditional =
            inverse_of(inverse_of(fit_covariance).block(first, first, axes, axes));
        widening = std::sqrt(std::max(source_covariance.trace() / conditional.trace(), 1.0));
        vouched = fitter.noise_only_probability(solution);
    }
    SourcePosterior posterior = summarised(
        steering_table, likelihood, sampler,
        with_exact_fit(likelihood, sampler, fitted, source_covariance, widening, vouched));
    posterior.converged = solution.converged;
    if (std::max(posterior.clean, vouched) > 0.5 && posterior.clear_sites() != 1)
        posterior.information = inverse_of(source_covariance);
    return posterior;
}

/// Whether some site is over twice as far from `point` as from `assumed`.
bool is_much_further(const SteeringTable& steering_table, const Point& point,
                     const Point& assumed) {
    for (int site = 0; site < steering_table.manifold().sites(); ++site)
        if (steering_table.range(site, point) > 2 * steering_table.range(site, assumed))
            return true;
    return false;
}

} // namespace

void summarise_samples(const SteeringTable& steering_table, SourcePosterior& posterior) {
    const Manifold& manifold = steering_table.manifold();
    PosteriorSummary summary = summarise(SearchSpace(manifold), posterior.samples);
    posterior.point = std::move(summary.point);
    posterior.covariance = std::move(summary.covariance);
    posterior.outside = std::move(summary.outside);
    if (manifold.region().finds_direction())
        return;
    double range = 0;
    for (int site = 0; site < manifold.sites(); ++site)
        range += steering_table.range(site, posterior.point) / manifold.sites();
    const double sigma =
        common_share * std::min(range, town_range) * radians_per_degree * posterior.echo_degrees;
    for (Eigen::Index at = 0; at < posterior.covariance.rows(); ++at)
        posterior.covariance(at, at) += manifold.free_axes()[at] < 2 ? sigma * sigma : 0;
}

SourcePosterior posterior_among_errors(const SearchContext& context,
                                       const std::vector<SpatialSignature>& signatures,
                                       const Point& start) {
    const JointLikelihood likelihood(*context.steering_table, signatures, start);
    PerHypothesis prior = context.prior;
    prior[clean] = 0;
    const ImportanceSampler sampler(likelihood, prior / prior.sum(), start.transpose());
    return summarised(*context.steering_table, likelihood, sampler, sampler.samples());
}

SourcePosteriors source_posteriors(const SubspaceFitter& fitter, Solution solution,
                                   const std::vector<Points>& starts) {
    if (any_on_edge(fitter.region(), solution.points) && solution.misfit > 0)
        solution = fitter.likelihood().fit(solution, outside_margin);
    const MatrixXd fit_covariance = fitter.likelihood().covariance(solution);
    SourcePosteriors posteriors;
    posteriors.reserve(fitter.sources());
    for (int source = 0; source < fitter.sources(); ++source) {
        const auto for_ranges_of = [&](const Point& near) {
            return source_posterior(fitter, solution, fit_covariance, source, starts, near);
        };
        const Point fitted = point_at(solution.points, source);
        SourcePosterior& posterior = posteriors.emplace_back(for_ranges_of(fitted));
        // A site that disagrees can draw the least-squares fit right up to itself.
        if (is_much_further(*fitter.context().steering_table, posterior.point, fitted))
            posterior = for_ranges_of(posterior.point);
    }
    return posteriors;
}

Points points_of(const SourcePosteriors& posteriors) {
    Points points(posteriors.size(), posteriors.at(0).point.size());
    for (std::size_t source = 0; source < posteriors.size(); ++source)
        points.row(source) = posteriors[source].point;
    return points;
}

VectorXd site_weights(const SourcePosteriors& posteriors) {
    VectorXd mean_weights = VectorXd::Zero(posteriors.at(0).sites.size());
    for (const SourcePosterior& posterior : posteriors)
        for (Eigen::Index site = 0; site < mean_weights.size(); ++site)
            mean_weights[site] +=
                posterior.sites[site].weight / static_cast<double>(posteriors.size());
    return mean_weights.cwiseMax(1e-6 * mean_weights.maxCoeff() + 1e-20).cwiseSqrt();
}

} // namespace gr::directloc
