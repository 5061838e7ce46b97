// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/beliefs.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// The evidence includes the world with no source, whose likelihood is 1.
double log_odds_of(double log_evidence, const ErrorModel& model) {
    const double surplus = log_evidence - std::log(model.chances.bottomRows<1>().sum());
    return surplus + std::log(-std::expm1(-std::max(surplus, 1e-6)));
}

/// `exact` is the covariance of the fit of all sources.
Belief belief_about(const Fitting& fitting, const Solution& solution, const MatrixXd& exact,
                    int source, const std::vector<Points>& starts) {
    const Signals& signals = fitting.signals();
    const int sources = fitting.sources();
    const ErrorModel& model = *fitting.setting().errors;
    Belief belief;
    belief.waves =
        fitting.likelihood().waves(solution, source, signals.plain(), signals.is_capped());
    Points near = solution.points.row(source).replicate(1 + starts.size(), 1);
    for (std::size_t at = 0; at < starts.size(); ++at)
        near.row(1 + at) = starts[at].row(source);
    const Posterior posterior(*fitting.setting().horizon, model, belief.waves, near);

    const Eigen::Index axes = exact.rows() / sources, first = source * axes;
    const MatrixXd spread = exact.block(first, first, axes, axes);
    double widening = 1, vouched = 0;
    if (signals.rank() < sources) {
        // Paths of one signal are told apart with the others held still, which hides this much.
        const MatrixXd held = inverse_of(inverse_of(exact).block(first, first, axes, axes));
        widening = std::sqrt(std::max(spread.trace() / held.trace(), 1.0));
        vouched = fitting.chance_of_noise_alone(solution);
    } else if (fitting.is_joint()) {
        // The blend that parts it from each other source is fitted too, at two sites' worth.
        widening = std::sqrt(1 + 2.0 * (sources - 1) / fitting.manifold().sites());
    }
    belief.cloud = posterior.cloud(near.row(0).transpose(), spread, widening, vouched);
    Summary summary = summarise(fitting.manifold(), belief.cloud);
    belief.point = std::move(summary.point);
    belief.covariance = std::move(summary.covariance);
    belief.outside = std::move(summary.outside);
    belief.sites = posterior.sites(belief.point);
    belief.clean = posterior.clean();
    belief.log_odds = log_odds_of(posterior.log_odds(), model);
    std::tie(belief.turn_degrees, belief.turn_chance) = posterior.turn();
    // A site too small to part the sources has no bearing, and counts only in the exact fit.
    const bool is_clean =
        std::max(belief.clean, vouched) > 0.5 &&
        std::all_of(belief.sites.begin(), belief.sites.end(),
                    [](const auto& site) { return site.trust > 0.5 || std::isnan(site.bearing); });
    belief.information = is_clean ? inverse_of(spread) : posterior.information(belief.point);
    return belief;
}

} // namespace

Beliefs beliefs_about(const Fitting& fitting, Solution solution,
                      const std::vector<Points>& starts) {
    if (any_on_edge(fitting.region(), solution.points) && solution.misfit > 0)
        solution = fitting.likelihood().fit(solution, outside_margin);
    const MatrixXd exact = fitting.likelihood().covariance(solution);
    Beliefs beliefs;
    beliefs.reserve(fitting.sources());
    for (int source = 0; source < fitting.sources(); ++source)
        beliefs.push_back(belief_about(fitting, solution, exact, source, starts));
    return beliefs;
}

Points points_of(const Beliefs& beliefs) {
    Points points(beliefs.size(), beliefs.at(0).point.size());
    for (std::size_t source = 0; source < beliefs.size(); ++source)
        points.row(source) = beliefs[source].point;
    return points;
}

VectorXd site_weights(const Beliefs& beliefs) {
    VectorXd shares = VectorXd::Zero(beliefs.at(0).sites.size());
    for (const Belief& belief : beliefs)
        for (Eigen::Index site = 0; site < shares.size(); ++site)
            shares[site] += belief.sites[site].weight / static_cast<double>(beliefs.size());
    return shares.cwiseMax(1e-6 * shares.maxCoeff() + 1e-20).cwiseSqrt();
}

} // namespace gr::directloc
