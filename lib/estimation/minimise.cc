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
    d_high = d_reach = VectorXd::Constant(count, std::numeric_limits<double>::infinity());
    d_low = -d_high;
    Eigen::Index at = 0;
    for (Eigen::Index source = 0; source < points.rows(); ++source)
        for (const int axis : manifold.free_axes()) {
            const double size = region.high[axis] - region.low[axis];
            if (axis != 0 || !region.wraps) {
                d_low[at] = region.low[axis] - margin * size;
                d_high[at] = region.high[axis] + margin * size;
            }
            d_reach[at] = (1 + margin) * size / 3;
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

VectorXd Unknowns::minimise(const std::function<Quadratic(const VectorXd&)>& expand,
                            const std::function<double(const VectorXd&)>& cost, double tolerance,
                            double share) const {
    constexpr int most_trials = 50;
    VectorXd values = start.cwiseMax(d_low).cwiseMin(d_high);
    Quadratic near = expand(values);
    constexpr double least_damping = 1e-10;
    double damping = least_damping;
    bool has_tried_undamped = false;
    for (int trial = 0; trial < most_trials && damping < 1e9; ++trial) {
        MatrixXd damped = near.curvature;
        VectorXd downhill = near.downhill;
        for (Eigen::Index at = 0; at < values.size(); ++at) {
            // The second term bounds a step along an axis that has slope but no curvature.
            damped(at, at) += damping * std::abs(damped(at, at)) +
                              (1 + 100 * damping) * std::abs(downhill[at]) / d_reach[at];
            const bool at_wall = values[at] == (downhill[at] > 0 ? d_high[at] : d_low[at]);
            if (at_wall || damped(at, at) == 0) {
                damped.row(at).setZero();
                damped.col(at).setZero();
                damped(at, at) = 1;
                downhill[at] = 0;
            }
        }
        const std::optional<MatrixXd> step = solve_positive(damped, downhill);
        if (!step) {
            damping = std::max(damping * 10, 1e-4);
            continue;
        }
        const VectorXd next = (values + *step).cwiseMax(d_low).cwiseMin(d_high);
        const double promised = downhill.dot(step->col(0));
        const double gained = near.cost - cost(next);
        if (gained > 0)
            values = next;
        const bool is_small = promised <= tolerance + share * std::abs(near.cost);
        // Damping alone can make the steps small in a long, narrow valley.
        if (is_small && (damping == least_damping || std::exchange(has_tried_undamped, true)))
            break;
        if (gained > 0)
            near = expand(values);
        if (is_small)
            damping = least_damping;
        else if (gained > promised / 4)
            damping = std::max(damping / 10, least_damping);
        else
            damping = std::max(damping * (damping < 1e-3 ? 100 : 8), 1e-7);
    }
    return values;
}

} // namespace gr::directloc
