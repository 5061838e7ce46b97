// SPDX-License-Identifier: GPL-3.0-or-later
// Points in a region: how far apart they are, and which belong together.
#pragma once

#include "estimation/manifold.h"

namespace gr::directloc {

/// The same angle, from -180 to 180 degrees.
inline double wrap_degrees(double degrees) {
    if (std::abs(degrees) <= 180)
        return degrees;
    return std::abs(degrees) <= 540 ? degrees - std::copysign(360, degrees)
                                    : std::remainder(degrees, 360);
}

inline Point point_at(const Points& points, Eigen::Index row) {
    return points.row(row).transpose();
}

/// The rows of `upper`, and then those of `lower`.
Points stacked(const Points& upper, const Points& lower);

/// point - other, the short way round in azimuth.
Point difference(const Region& region, const Point& point, const Point& other);
/// The most grid steps between two points on any axis.
double steps_apart(const Region& region, const Point& point, const Point& other);
/// The points moved a fraction of a grid step towards the region's centre. A grid node may lie on
/// an array's plane of symmetry, where the gradient is zero and an optimiser would stall.
DIRECTLOC_API Points nudged(const Region& region, Points points);
bool any_on_edge(const Region& region, const Points& points);

/// For each point, the row of `others` that is paired with it, greedily from the nearest pair.
/// `others` must have at least as many rows.
DIRECTLOC_API std::vector<int> match(const Region& region, const Points& points,
                                     const Points& others);
/// Whether two sets hold the same points, in any order, to within a tenth of a grid step.
DIRECTLOC_API bool same_points(const Region& region, const Points& points, const Points& others);

/// Returns `count` points: entry `index` of a low-discrepancy (Kronecker) sequence of such sets,
/// which fills the region evenly.
Points quasi_random_points(const Region& region, int count, int index);

} // namespace gr::directloc
