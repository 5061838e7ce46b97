// SPDX-License-Identifier: GPL-3.0-or-later
// Points in a region: how far apart they are, and which belong together.
#pragma once

#include "estimation/manifold.h"

namespace gr::directloc {

/// Degrees, from -180 to 180.
inline double short_way(double degrees) {
    if (std::abs(degrees) <= 180)
        return degrees;
    return std::abs(degrees) <= 540 ? degrees - std::copysign(360, degrees)
                                    : std::remainder(degrees, 360);
}

inline Point point_at(const Points& points, Eigen::Index row) {
    return points.row(row).transpose();
}

/// The rows of one, and then of the other.
Points stacked(const Points& upper, const Points& lower);

/// point - other, the short way round in azimuth.
Point difference(const Region& region, const Point& point, const Point& other);
/// The most grid steps between two points on any axis.
double steps_apart(const Region& region, const Point& point, const Point& other);
/// A little inwards: a node may lie on a mirror plane, where every slope is zero.
DIRECTLOC_API Points nudged(const Region& region, Points points);
bool any_on_edge(const Region& region, const Points& points);

/// For each point, its partner among as many others or more: nearest pairs first.
DIRECTLOC_API std::vector<int> match(const Region& region, const Points& points,
                                     const Points& others);
/// In any order, to within a tenth of a step.
DIRECTLOC_API bool same_points(const Region& region, const Points& points, const Points& others);

/// One of the endless sets of `count` points that fill the region evenly (a Kronecker sequence).
Points scattered(const Region& region, int count, int index);

} // namespace gr::directloc
