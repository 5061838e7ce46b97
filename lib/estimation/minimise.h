// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/manifold.h"

#include <functional>

namespace gr::directloc {

/// Near x, the cost of x + d is about cost - 2 downhill . d + d . curvature d.
struct Quadratic {
    double cost = 0;
    VectorXd downhill;
    MatrixXd curvature;
};

/// Unknowns that begin with the free coordinates of some points, which stay inside the region.
class Unknowns {
public:
    /// `margin` widens the region by that many times its size on each side.
    Unknowns(const Manifold& manifold, const Points& points, int others, double margin = 0);

    Points points(const VectorXd& values) const;

    /// Levenberg-Marquardt from `start`, until a step promises less than `tolerance` and
    /// `share` of the cost. By default that share is what rounding leaves.
    VectorXd minimise(const std::function<Quadratic(const VectorXd&)>& expand,
                      const std::function<double(const VectorXd&)>& cost, double tolerance,
                      double share = 1e-13) const;

    /// The points' coordinates, then zeros for the caller to fill.
    VectorXd start;

private:
    const Manifold& d_manifold;
    Points d_points;
    VectorXd d_low, d_high, d_reach;
};

} // namespace gr::directloc
