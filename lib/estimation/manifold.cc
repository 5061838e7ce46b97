// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/manifold.h"

#include <algorithm>
#include <cmath>

namespace gr::directloc {

namespace {

using Eigen::Vector3d;

constexpr double min_distance = 1e-9; // metres; keeps a point on an element from dividing by zero

/// Columns: the derivatives of a direction's unit vector by azimuth and by elevation, in degrees.
Eigen::Matrix<double, 3, 2> direction_slopes(const Point& direction) {
    const double azimuth = direction[0] * radians_per_degree;
    const double elevation = direction[1] * radians_per_degree;
    const double sin = std::sin(azimuth), cos = std::cos(azimuth);
    const double vertical = std::sin(elevation), horizontal = std::cos(elevation);
    Eigen::Matrix<double, 3, 2> slopes;
    slopes << horizontal * cos, -vertical * sin, -horizontal * sin, -vertical * cos, 0, horizontal;
    return slopes * radians_per_degree;
}

/// The elements' gains towards a vector in the site's frame, by bilinear interpolation.
VectorXcd pattern_factors(const ElementPattern& pattern, const Vector3d& local) {
    const double across = (std::atan2(-local.y(), local.x()) / (2 * pi) + 1) * pattern.azimuths;
    const int left = static_cast<int>(across);
    const int last_row = static_cast<int>(pattern.table.cols()) / pattern.azimuths - 1;
    const double elevation = std::atan2(local.z(), local.head<2>().norm()) / radians_per_degree;
    const double share =
        last_row > 0 ? (elevation - pattern.lowest) / (pattern.highest - pattern.lowest) : 0;
    const double height = std::clamp(share, 0.0, 1.0) * last_row;
    const int below = static_cast<int>(height);
    VectorXcd factors = VectorXcd::Zero(pattern.table.rows());
    for (const int row : {below, below + 1})
        for (const int column : {left, left + 1})
            factors += (1 - std::abs(height - row)) * (1 - std::abs(across - column)) *
                       pattern.table.col(std::min(row, last_row) * pattern.azimuths +
                                         column % pattern.azimuths);
    return factors;
}

/// The unit vector from the earth's centre to a place on an azimuthal equidistant map.
Vector3d vertical_at(const Vector3d& place, double radius) {
    const double distance = std::max(place.head<2>().norm(), min_distance),
                 angle = distance / radius;
    const Eigen::Vector2d horizontal = place.head<2>() * (std::sin(angle) / distance);
    return {horizontal.x(), horizontal.y(), std::cos(angle)};
}

/// The shortest path over a sphere, in metres: straight while the ends see each other, and
/// otherwise along the ground between their horizons.
double path_over_earth(const Vector3d& one, const Vector3d& other, double radius) {
    const double chord = (vertical_at(one, radius) - vertical_at(other, radius)).norm();
    const double floor = std::min({one.z(), other.z(), 0.0}), ground = radius + floor;
    double hidden = 2 * std::asin(std::min(chord / 2, 1.0)), in_sight = 0;
    for (const double height : {one.z() - floor, other.z() - floor}) {
        const double to_horizon = std::sqrt(height * (2 * ground + height));
        in_sight += to_horizon;
        hidden -= std::atan2(to_horizon, ground);
    }
    if (hidden > 0)
        return in_sight + ground * hidden;
    return std::hypot(one.z() - other.z(),
                      chord * std::sqrt(std::abs((radius + one.z()) * (radius + other.z()))));
}

} // namespace

Manifold::Manifold(std::vector<SiteGeometry> sites, Region region, double frequency, double speed)
    : d_sites(std::move(sites)), d_region(std::move(region)), d_frequency(frequency),
      d_speed(speed), d_first{0} {
    for (const SiteGeometry& site : d_sites)
        d_first.push_back(d_first.back() + static_cast<int>(site.offsets.cols()));
    for (int axis = 0; axis < d_region.axes(); ++axis)
        if (d_region.nodes[axis] > 1)
            d_free.push_back(axis);
}

Vector3d Manifold::towards(int site, const Point& point) const {
    if (!d_region.finds_direction())
        return Vector3d(point) - d_sites[site].position;
    const double azimuth = point[0] * radians_per_degree, elevation = point[1] * radians_per_degree;
    const double horizontal = std::cos(elevation);
    return {horizontal * std::sin(azimuth), horizontal * std::cos(azimuth), std::sin(elevation)};
}

void Manifold::respond(int site, const Point& point, double offset, Complex* response,
                       Complex* slopes) const {
    const double wavenumber = 2 * pi * (d_frequency + offset) / d_speed;
    const Eigen::Matrix3Xd& offsets = d_sites[site].offsets;
    const Vector3d ray = towards(site, point);
    const int count = size(site);
    const auto write_slopes = [&](int element, const auto& path_slope) {
        for (int axis = 0; axis < path_slope.size(); ++axis)
            slopes[axis * count + element] =
                response[element] * Complex(0, -wavenumber * path_slope[axis]);
    };
    if (d_region.finds_direction()) {
        for (int element = 0; element < count; ++element)
            response[element] = std::polar(1.0, wavenumber * ray.dot(offsets.col(element)));
        if (slopes) {
            const Eigen::Matrix<double, 2, 3> turning = -direction_slopes(point).transpose();
            for (int element = 0; element < count; ++element)
                write_slopes(element, Eigen::Vector2d(turning * offsets.col(element)));
        }
    } else {
        const double range = std::max(ray.norm(), min_distance);
        for (int element = 0; element < count; ++element) {
            const Vector3d path = ray - offsets.col(element);
            const double length = std::max(path.norm(), min_distance);
            response[element] = std::polar(1.0, -wavenumber * (length - range));
            if (slopes)
                write_slopes(element, Vector3d(path / length - ray / range));
        }
    }
    if (d_sites[site].pattern.table.size() > 0)
        apply_pattern(site, point, response, slopes);
    if (const MatrixXcd& coupling = d_sites[site].coupling; coupling.size() > 0) {
        const auto mix = [&](Complex* values, int columns) {
            Eigen::Map<MatrixXcd> own(values, count, columns);
            own = coupling.lazyProduct(own).eval();
        };
        mix(response, 1);
        if (slopes)
            mix(slopes, d_region.axes());
    }
}

void Manifold::apply_pattern(int site, const Point& point, Complex* response,
                             Complex* slopes) const {
    const SiteGeometry& geometry = d_sites[site];
    const auto factors_at = [&](const Point& at) {
        return pattern_factors(geometry.pattern, geometry.axes.transpose() * towards(site, at));
    };
    const VectorXcd factors = factors_at(point);
    Eigen::Map<VectorXcd> ideal(response, size(site));
    for (int axis = 0; slopes && axis < d_region.axes(); ++axis) {
        const double delta = 1e-5 * std::max(towards(site, point).norm(), min_distance);
        const Point along = delta * Point::Unit(d_region.axes(), axis);
        const VectorXcd change = factors_at(point + along) - factors_at(point - along);
        Eigen::Map<VectorXcd> slope(slopes + axis * size(site), size(site));
        slope = slope.cwiseProduct(factors) + ideal.cwiseProduct(change) / (2 * delta);
    }
    ideal.array() *= factors.array();
}

MatrixXcd Manifold::responses(int site, const Points& points) const {
    MatrixXcd columns(size(site), points.rows());
    for (Eigen::Index index = 0; index < points.rows(); ++index)
        respond(site, points.row(index).transpose(), 0, columns.col(index).data());
    return columns;
}

double Manifold::delay(int site, const Point& point) const {
    if (const double radius = d_sites[site].earth_radius; radius > 0)
        return path_over_earth(d_sites[site].position, point, radius) / d_speed;
    const Vector3d ray = towards(site, point);
    return (d_region.finds_direction() ? -ray.dot(d_sites[site].position) : ray.norm()) / d_speed;
}

Point Manifold::delay_slope(int site, const Point& point) const {
    if (d_region.finds_direction())
        return -direction_slopes(point).transpose() * d_sites[site].position / d_speed;
    const Vector3d ray = towards(site, point);
    if (d_sites[site].earth_radius == 0)
        return ray / (std::max(ray.norm(), min_distance) * d_speed);
    const double delta = 1e-3 + 1e-6 * ray.norm();
    Point slope(3);
    for (int axis = 0; axis < 3; ++axis) {
        const Point along = delta * Point::Unit(3, axis);
        slope[axis] = (delay(site, point + along) - delay(site, point - along)) / (2 * delta);
    }
    return slope;
}

Point Manifold::turned(int site, const Point& point, double degrees) const {
    if (d_region.finds_direction())
        return Eigen::Vector2d(point[0] + degrees, point[1]);
    const Vector3d ray = towards(site, point);
    const double sin = std::sin(degrees * radians_per_degree);
    const double cos = std::cos(degrees * radians_per_degree);
    return d_sites[site].position +
           Vector3d(cos * ray.x() + sin * ray.y(), cos * ray.y() - sin * ray.x(), ray.z());
}

Point Manifold::bearing_slope(int site, const Point& point) const {
    if (d_region.finds_direction())
        return Eigen::Vector2d(1, 0);
    const Vector3d ray = towards(site, point);
    return Vector3d(ray.y(), -ray.x(), 0) * radians_per_degree;
}

} // namespace gr::directloc
