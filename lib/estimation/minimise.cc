// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/minimise.h"

#include <algorithm>
#include <limits>
#include <utility>

namespace gr::directloc {

Unknowns::Unknowns(const Manifold& manifold, const Points& points, int others, double margin)
    : d_manifold(manifold), d_points(points) {
    const Region& region = manifold.region();
    const Eigen::Index count = points.rows() * manifold.free_axes().size() + others;
    start = VectorXd::Zero(count);
    d_high = d_max_step = VectorXd::Constant(count, std::numeric_limits<double>::infinity());
    d_low = -d_high;
    Eigen::Index at = 0;
    for (Eigen::Index source = 0; source < points.rows(); ++source)
        for (const int axis : manifold.free_axes()) {
            const double size = region.high[axis] - region.low[axis];
            if (axis != 0 || !region.wraps) {
                d_low[at] = region.low[axis] - margin * size;
                d_high[at] = region.high[axis] + margin * size;
            }
            d_max_step[at] = (1 + margin) * size / 3;
            start[at++] = points(source, axis);
        }
}

Points Unknowns::points(const VectorXd& values) const {
    Points points = d_points;
    Eigen::Index at = 0;
    for (Eigen::Index source = 0; source < points.rows(); ++source)
        for (const int axis : d_manifold.free_axes())
            points(source, axis) = values[at++];
    return points;
}

Minimum Unknowns::minimise(const std::function<QuadraticModel(const VectorXd&)>& expand,
                           const std::function<double(const VectorXd&)>& cost, double tolerance,
                           double relative_tolerance, int max_trials) const {
    VectorXd values = start.cwiseMax(d_low).cwiseMin(d_high);
    QuadraticModel model = expand(values);
    constexpr double min_damping = 1e-10;
    double damping = min_damping;
    // The cost when the damping was last reset. It shows whether only damping made a step small.
    double cost_at_reset = std::numeric_limits<double>::infinity();
    for (int trial = 0; trial < max_trials && damping < 1e9; ++trial) {
        MatrixXd damped = model.curvature;
        VectorXd descent = model.descent;
        for (Eigen::Index at = 0; at < values.size(); ++at) {
            // Marquardt's damping, and a term that keeps the step within `d_max_step` along an axis
            // with slope but no curvature.
            damped(at, at) += damping * std::abs(damped(at, at)) +
                              (1 + 100 * damping) * std::abs(descent[at]) / d_max_step[at];
            const bool at_bound = values[at] == (descent[at] > 0 ? d_high[at] : d_low[at]);
            if (at_bound || damped(at, at) == 0) {
                damped.row(at).setZero();
                damped.col(at).setZero();
                damped(at, at) = 1;
                descent[at] = 0;
            }
        }
        const std::optional<MatrixXd> step = solve_positive(damped, descent);
        if (!step) {
            damping = std::max(damping * 10, 1e-4);
            continue;
        }
        const VectorXd next = (values + *step).cwiseMax(d_low).cwiseMin(d_high);
        const double predicted_gain = descent.dot(step->col(0));
        const double gain = model.cost - cost(next);
        if (gain > 0)
            values = next;
        const double negligible = tolerance + relative_tolerance * std::abs(model.cost);
        const bool is_small = predicted_gain <= negligible;
        // Damping alone can make the steps small in a long, narrow valley. So a small damped step
        // ends the descent only if starting again without damping has gained next to nothing.
        if (is_small && (damping == min_damping ||
                         std::exchange(cost_at_reset, model.cost) - model.cost <= 10 * negligible))
            return {values, true};
        if (gain > 0)
            model = expand(values);
        if (is_small)
            damping = min_damping;
        else if (gain > predicted_gain / 4)
            damping = std::max(damping / 10, min_damping);
        else
            damping = std::max(damping * (damping < 1e-3 ? 100 : 8), 1e-7);
    }
    return {values, false};
}

} // namespace gr::directloc
