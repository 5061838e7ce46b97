// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/points.h"

#include <limits>

namespace gr::directloc {

Points stacked(const Points& upper, const Points& lower) {
    Points both(upper.rows() + lower.rows(), lower.cols());
    both.topRows(upper.rows()) = upper;
    both.bottomRows(lower.rows()) = lower;
    return both;
}

Point difference(const Region& region, const Point& point, const Point& other) {
    Point offset = point - other;
    if (region.finds_direction())
        offset[0] = wrap_degrees(offset[0]);
    return offset;
}

double steps_apart(const Region& region, const Point& point, const Point& other) {
    const Point offset = difference(region, point, other);
    double most = 0;
    for (int axis = 0; axis < region.axes(); ++axis)
        if (region.step[axis] > 0)
            most = std::max(most, std::abs(offset[axis]) / region.step[axis]);
    return most;
}

Points nudged(const Region& region, Points points) {
    for (int axis = 0; axis < region.axes(); ++axis)
        for (double& value : points.col(axis))
            value += std::copysign(0.07 * region.step[axis],
                                   (region.low[axis] + region.high[axis]) / 2 - value);
    return points;
}

bool any_on_edge(const Region& region, const Points& points) {
    for (int axis = region.wraps ? 1 : 0; axis < region.axes(); ++axis)
        if (region.step[axis] > 0 && !(region.low[axis] < points.col(axis).minCoeff() &&
                                       points.col(axis).maxCoeff() < region.high[axis]))
            return true;
    return false;
}

std::vector<int> match(const Region& region, const Points& points, const Points& others) {
    std::vector<int> partners(points.rows());
    MatrixXd distances(others.rows(), points.rows());
    for (Eigen::Index point = 0; point < points.rows(); ++point)
        for (Eigen::Index other = 0; other < others.rows(); ++other)
            distances(other, point) =
                steps_apart(region, point_at(points, point), point_at(others, other));
    for (std::size_t round = 0; round < partners.size(); ++round) {
        int point = 0, other = 0;
        distances.minCoeff(&other, &point);
        partners[point] = other;
        distances.col(point).setConstant(std::numeric_limits<double>::infinity());
        distances.row(other).setConstant(std::numeric_limits<double>::infinity());
    }
    return partners;
}

bool same_points(const Region& region, const Points& points, const Points& others) {
    const std::vector<int> partners = match(region, points, others);
    for (Eigen::Index at = 0; at < points.rows(); ++at)
        if (!(steps_apart(region, point_at(points, at), point_at(others, partners[at])) < 0.1))
            return false;
    return true;
}

Points quasi_random_points(const Region& region, int count, int index) {
    Points points(count, region.axes());
    for (int point = 0; point < count; ++point)
        for (int axis = 0; axis < region.axes(); ++axis) {
            const double stride = std::cbrt(7.0 * (point * region.axes() + axis) + 2);
            const double share = std::fmod(0.5 + (index + 1) * stride, 1.0);
            points(point, axis) = region.low[axis] + share * (region.high[axis] - region.low[axis]);
        }
    return points;
}

} // namespace gr::directloc
