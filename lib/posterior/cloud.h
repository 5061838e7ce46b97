// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/points.h"

#include <array>

namespace gr::directloc {

constexpr double confidence = 0.95;
/// The squared radius, in sigmas, that holds that much of a Gaussian in 1, 2 and 3 dimensions.
constexpr std::array<double, 3> confident_squared_radius{3.841459, 5.991465, 7.814728};

/// The free axes of a region, padded to three with axes that stay at zero.
class Space {
public:
    using Vector = Eigen::Vector3d;
    using Matrix = Eigen::Matrix3d;

    explicit Space(const Manifold& manifold);

    int size() const { return static_cast<int>(d_axes.size()); }
    const Vector& low() const { return d_low; }
    /// One on the padding.
    const Vector& sides() const { return d_sides; }
    /// Whether the first axis is an azimuth.
    bool is_circular() const { return d_is_circular; }

    Vector place_of(const Point& point) const;
    Point point_of(const Vector& place) const;
    /// The short way round in azimuth.
    Vector difference(const Vector& place, const Vector& from) const {
        Vector offset = place - from;
        if (d_is_circular)
            offset[0] = short_way(offset[0]);
        return offset;
    }
    /// How far outside the region a place is on each axis, with its sign.
    Vector excess(const Vector& place) const;
    /// Ones on the diagonal of the padding, and zeros beside it.
    Matrix padded(const MatrixXd& matrix) const;

private:
    std::vector<int> d_axes;
    Point d_fixed;
    Vector d_low = Vector::Zero(), d_sides = Vector::Ones();
    bool d_is_circular;
};

/// A distribution of one source's place, as weighted samples.
struct Cloud {
    /// In a `Space`, a column each.
    Eigen::Matrix3Xd places;
    VectorXd weights;
    /// Where it may have peaks. The first is reported if another is no better.
    Eigen::Matrix3Xd peaks;
};

/// A Gaussian with this much weight in all. Its mean and its shape are exact.
Cloud gaussian_cloud(const Space& space, const Space::Vector& mean, const Space::Matrix& covariance,
                     double weight);

/// All their samples and peaks, in order.
DIRECTLOC_API Cloud joined(const std::vector<Cloud>& clouds);

struct Summary {
    /// The geometric median of the highest peak, moved into the region if it lies outside.
    VectorXd point;
    /// On the free axes: of the Gaussian whose 95% region about the point holds 95% of the cloud.
    MatrixXd covariance;
    /// The weight outside the region, on each free axis.
    VectorXd outside;
};

DIRECTLOC_API Summary summarise(const Manifold& manifold, const Cloud& cloud);

} // namespace gr::directloc
