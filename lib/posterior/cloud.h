// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/points.h"

#include <array>

namespace gr::directloc {

constexpr double confidence = 0.95;
/// The squared radius, in sigmas, that holds that much of a Gaussian in 1, 2 and 3 dimensions.
constexpr std::array<double, 3> confident_squared_radius{3.841459, 5.991465, 7.814728};

/// Places in a `Space`, a row each.
using Places = Eigen::Array<double, Eigen::Dynamic, 3>;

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
    Places differences(const Places& places, const Vector& from) const;
    /// How far outside the region a place is on each axis, with its sign.
    Vector excess(const Vector& place) const;
    Places excesses(const Places& places) const;
    /// The unit vector from a site to each place, a row each.
    Places directions(int site, const Places& places) const;
    /// Ones on the diagonal of the padding, and zeros beside it.
    Matrix padded(const MatrixXd& matrix) const;

private:
    const Manifold& d_manifold;
    const std::vector<int>& d_axes;
    Vector d_low = Vector::Zero(), d_sides = Vector::Ones();
    bool d_is_circular;
};

/// A distribution of one source's place, as weighted samples.
struct Cloud {
    Places places;
    Eigen::ArrayXd weights;
    /// Where it may have peaks. The first is reported if another is no better.
    std::vector<Space::Vector> peaks;
};

/// A Gaussian with this much weight in all. Its mean and its shape are exact.
Cloud gaussian_cloud(const Space& space, const Space::Vector& mean, const Space::Matrix& covariance,
                     double weight);

/// The samples of both, but for those of next to no weight, and their peaks in order.
Cloud joined(const Cloud& first, const Cloud& second);

struct Summary {
    /// The geometric median of the highest peak, moved into the region if it lies outside.
    VectorXd point;
    /// On the free axes: of the Gaussian whose 95% region about the point holds 95% of the cloud.
    MatrixXd covariance;
    /// The weight outside the region, on each free axis.
    VectorXd outside;
};

Summary summarise(const Manifold& manifold, const Cloud& cloud);

/// offset . form offset for each row, on the first `size` axes.
Eigen::ArrayXd squares_of(const Places& offsets, const Space::Matrix& form, int size);

} // namespace gr::directloc
