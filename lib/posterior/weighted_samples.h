// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/points.h"

#include <array>

namespace gr::directloc {

constexpr double confidence = 0.95;
/// The squared radius, in sigmas, that holds that much of a Gaussian in 1, 2 and 3 dimensions.
constexpr std::array<double, 3> confident_squared_radius{3.841459, 5.991465, 7.814728};

/// Positions in a `SearchSpace`, a row each.
using Places = Eigen::Array<double, Eigen::Dynamic, 3>;

/// The searched axes of a region, padded to three with axes that stay at zero. A "place" is a
/// vector on these axes, and a "point" is one on all of the region's.
class DIRECTLOC_API SearchSpace {
public:
    using Vector = Eigen::Vector3d;
    using Matrix = Eigen::Matrix3d;

    explicit SearchSpace(const Region& region);
    explicit SearchSpace(const Manifold& manifold) : SearchSpace(manifold.region()) {}

    int size() const { return d_size; }
    const Vector& low() const { return d_low; }
    /// The region's length on each axis, and 1 on the padding.
    const Vector& sides() const { return d_sides; }
    /// Whether the first axis is an azimuth.
    bool is_circular() const { return d_is_circular; }

    Vector place_of(const Point& point) const;
    Point point_of(const Vector& place) const;
    /// place - from, with azimuth wrapped to within 180 degrees.
    Vector difference(const Vector& place, const Vector& from) const {
        Vector offset = place - from;
        if (d_is_circular)
            offset[0] = wrap_degrees(offset[0]);
        return offset;
    }
    Places differences(const Places& places, const Vector& from) const;
    /// How far outside the region a place is on each axis, with its sign.
    Vector excess(const Vector& place) const;
    Places excesses(const Places& places) const;
    /// The unit vector from a site's position to each place, a row each.
    Places directions(const Vector& position, const Places& places) const;
    /// A matrix on the searched axes, extended with the identity on the padding.
    Matrix padded(const MatrixXd& matrix) const;

private:
    const Region& d_region;
    std::array<int, 3> d_axes{};
    int d_size = 0;
    Vector d_low = Vector::Zero(), d_sides = Vector::Ones();
    bool d_is_circular = false;
};

/// A distribution of one source's place, as weighted samples.
struct WeightedSamples {
    Places places;
    Eigen::ArrayXd weights;
    /// Its candidate modes. The first is reported unless another is clearly denser.
    std::vector<SearchSpace::Vector> peaks;
};

/// Fixed quadrature samples of a Gaussian, whose weights add up to `weight`.
WeightedSamples gaussian_samples(const SearchSpace& space, const SearchSpace::Vector& mean,
                                 const SearchSpace::Matrix& covariance, double weight);

/// The samples of both, without those of negligible weight, and the modes of both in order.
WeightedSamples joined(const WeightedSamples& first, const WeightedSamples& second);

/// A point estimate and its error, from weighted samples.
struct PosteriorSummary {
    /// The geometric median of the highest peak, moved into the region if it lies outside.
    VectorXd point;
    /// On the searched axes: the covariance of the Gaussian whose 95% region about the point holds
    /// 95% of the samples' weight.
    MatrixXd covariance;
    /// The weight outside the region, on each free axis.
    VectorXd outside;
};

/// Every solver makes its point and its ellipse with this.
DIRECTLOC_API PosteriorSummary summarise(const SearchSpace& space, const WeightedSamples& samples);

/// offset . form offset for each row, on the first `size` axes.
Eigen::ArrayXd squares_of(const Places& offsets, const SearchSpace::Matrix& form, int size);

} // namespace gr::directloc
