// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/manifold.h"

#include <functional>

namespace gr::directloc {

/// Near x, the cost of x + d is about cost - 2 descent . d + d . curvature d. So `descent` is minus
/// half the gradient, and `curvature` is half the Hessian.
struct QuadraticModel {
    double cost = 0;
    VectorXd descent;
    MatrixXd curvature;
};

/// Most descents take under 10 trial steps, but one along a curved valley can take hundreds.
constexpr int default_max_trials = 1000;

/// The relative change in a cost that rounding alone can make.
constexpr double cost_rounding = 1e-13;

/// Where a minimisation ended.
struct Minimum {
    VectorXd values;
    /// False if it stopped with the cost still falling. `values` is then no minimum, only the best
    /// point reached, and may depend on rounding.
    bool converged = false;
};

/// The parameter vector of a bounded minimisation: the searched coordinates of some points, which
/// must stay inside the region, and then `others` unbounded parameters.
class Unknowns {
public:
    /// `margin` widens the region by that many times its size on each side.
    Unknowns(const Manifold& manifold, const Points& points, int others, double margin = 0);

    /// The points that a parameter vector stands for.
    Points points(const VectorXd& values) const;

    /// Levenberg-Marquardt from `start`. It has converged when a step's predicted gain is below
    /// tolerance + relative_tolerance |cost|.
    Minimum minimise(const std::function<QuadraticModel(const VectorXd&)>& expand,
                     const std::function<double(const VectorXd&)>& cost, double tolerance,
                     double relative_tolerance, int max_trials) const;

    /// The starting parameters: the points' coordinates, then zeros for the caller to fill.
    VectorXd start;

private:
    const Manifold& d_manifold;
    Points d_points;
    VectorXd d_low, d_high, d_max_step;
};

} // namespace gr::directloc
