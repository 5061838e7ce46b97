// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/source_posterior.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// The evidence includes the hypothesis of no source, whose likelihood is 1 and whose prior is p.
/// So the odds of a source are evidence / p - 1.
double log_odds_of(double log_evidence, const ErrorModel& model) {
    const double log_ratio = log_evidence - std::log(model.chances.bottomRows<1>().sum());
    return log_ratio + std::log(-std::expm1(-std::max(log_ratio, 1e-6)));
}

/// `fit_covariance` is the covariance of the fit of all sources.
SourcePosterior source_posterior(const SubspaceFitter& fitter, const Solution& solution,
                                 const MatrixXd& fit_covariance, int source,
                                 const std::vector<Points>& starts) {
    const SignalSubspace& signals = fitter.signals();
    const int sources = fitter.sources();
    const ErrorModel& model = *fitter.context().errors;
    SourcePosterior posterior;
    posterior.converged = solution.converged;
    posterior.signatures = fitter.likelihood().signatures(
        solution, source, signals.noise_weighted(), signals.is_capped());
    Points start_points = solution.points.row(source).replicate(1 + starts.size(), 1);
    for (std::size_t at = 0; at < starts.size(); ++at)
        start_points.row(1 + at) = starts[at].row(source);
    const ImportanceSampler sampler(*fitter.context().steering_table, model, posterior.signatures,
                                    start_points);

    const Eigen::Index axes = fit_covariance.rows() / sources, first = source * axes;
    const MatrixXd source_covariance = fit_covariance.block(first, first, axes, axes);
    double widening = 1, noise_only = 0;
    if (signals.rank() < sources) {
        // Coherent paths are separated with the others held fixed, which understates the error by
        // the ratio of the marginal to the conditional sigma.
        const MatrixXd conditional =
            inverse_of(inverse_of(fit_covariance).block(first, first, axes, axes));
        widening = std::sqrt(std::max(source_covariance.trace() / conditional.trace(), 1.0));
        noise_only = fitter.noise_only_probability(solution);
    } else if (fitter.is_joint()) {
        // The combination of eigenvectors that separates this source is itself estimated. Each
        // other source adds about 2 / sites to the relative variance.
        widening = std::sqrt(1 + 2.0 * (sources - 1) / fitter.manifold().sites());
    }
    posterior.samples =
        sampler.samples(start_points.row(0).transpose(), source_covariance, widening, noise_only);
    PosteriorSummary summary = summarise(fitter.manifold(), posterior.samples);
    posterior.point = std::move(summary.point);
    posterior.covariance = std::move(summary.covariance);
    posterior.outside = std::move(summary.outside);
    posterior.sites = sampler.sites(posterior.point);
    posterior.clean = sampler.clean();
    posterior.log_odds = log_odds_of(sampler.log_odds(), model);
    std::tie(posterior.heading_bias_degrees, posterior.heading_bias_probability) = sampler.turn();
    // A site with too few elements to separate the sources has no bearing of its own, so its trust
    // says nothing.
    const bool is_clean =
        std::max(posterior.clean, noise_only) > 0.5 &&
        std::all_of(posterior.sites.begin(), posterior.sites.end(),
                    [](const auto& site) { return site.trust > 0.5 || std::isnan(site.bearing); });
    posterior.information =
        is_clean ? inverse_of(source_covariance) : sampler.information(posterior.point);
    return posterior;
}

} // namespace

SourcePosteriors source_posteriors(const SubspaceFitter& fitter, Solution solution,
                                   const std::vector<Points>& starts) {
    if (any_on_edge(fitter.region(), solution.points) && solution.misfit > 0)
        solution = fitter.likelihood().fit(solution, outside_margin);
    const MatrixXd fit_covariance = fitter.likelihood().covariance(solution);
    SourcePosteriors posteriors;
    posteriors.reserve(fitter.sources());
    for (int source = 0; source < fitter.sources(); ++source)
        posteriors.push_back(source_posterior(fitter, solution, fit_covariance, source, starts));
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
