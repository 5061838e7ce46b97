// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/manifold.h"
#include "posterior/spatial_signature.h"

#include <memory>

namespace gr::directloc {

using Eigen::Matrix3d;
using Eigen::Vector3d;

/// A local minimum, over direction, of a signature's residual at its site. At the unit vector
/// direction + z the residual is about residual - 2 slope . z + z . curvature z. The phases are
/// linear in these coordinates, so that holds even at endfire, where it would not in angles.
struct Lobe {
    Vector3d direction, slope;
    Matrix3d curvature;
    double residual = 1;
    /// The variance that noise leaves in each dimension of the residual.
    double noise = 0;
    /// False if the search for it stopped with the residual still falling.
    bool converged = false;
};

/// Each site's steering vectors for all azimuths, at the elevations at which it sees the search
/// region, and the searches over them for the directions that fit a signature.
class DIRECTLOC_API SteeringTable {
public:
    explicit SteeringTable(std::shared_ptr<const Manifold> manifold);

    const Manifold& manifold() const { return *d_manifold; }
    /// The unit vector from a site to a point.
    Vector3d direction(int site, const Point& point) const;
    /// Metres from a site to a point; infinite for a direction.
    double range(int site, const Point& point) const;

    /// The lobes, best first, for a source at the range of `near`. The search also starts from the
    /// direction of `near`.
    std::vector<Lobe> lobes(int site, const SpatialSignature& signature, const Point& near) const;
    /// The unit steering vector, whitened, of the best lobe alone.
    VectorXcd nearest_response(int site, const SpatialSignature& signature,
                               const Point& near) const;

private:
    struct Table {
        int azimuths = 0, elevations = 1;
        double lowest = 0, highest = 0;
        Eigen::Matrix3Xd directions;
        MatrixXcd responses;
    };

    Table table_of(int site) const;
    VectorXcd response(int site, const Vector3d& direction, double range, double offset = 0) const;
    /// |signature^H a|^2 for each unit steering vector a of a site's table.
    VectorXd beam_pattern(int site, const SpatialSignature& signature) const;
    /// The lobe at the highest peak of that.
    Lobe best_lobe(int site, const SpatialSignature& signature, double range) const;
    /// The quadratic model of the residual about a direction.
    Lobe expand(int site, const SpatialSignature& signature, const Vector3d& direction,
                double range) const;
    /// Gauss-Newton minimisation of the residual from the direction `start`.
    Lobe climb(int site, const SpatialSignature& signature, const Vector3d& start,
               double range) const;

    std::shared_ptr<const Manifold> d_manifold;
    std::vector<Table> d_tables;
};

/// Where a ray from site `one` crosses a ray from site `other`, at the height of `near`. Nothing if
/// they diverge.
std::optional<Point> crossing(const Manifold& manifold, int one, const Vector3d& ray, int other,
                              const Vector3d& other_ray, Point near);

/// How a unit vector moves for each radian clockwise.
inline Vector3d clockwise(const Vector3d& direction) {
    return {direction.y(), -direction.x(), 0};
}

/// Radians clockwise from north.
inline double azimuth_of(const Vector3d& direction) {
    return std::atan2(direction.x(), direction.y());
}

inline double elevation_of(const Vector3d& direction) {
    return std::atan2(direction.z(), direction.head<2>().norm());
}

/// Azimuth and elevation in degrees.
inline Point angles_of(const Vector3d& direction) {
    return Eigen::Vector2d(azimuth_of(direction), elevation_of(direction)) / radians_per_degree;
}

} // namespace gr::directloc
