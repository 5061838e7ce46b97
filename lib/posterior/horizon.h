// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/manifold.h"
#include "posterior/wave.h"

#include <memory>

namespace gr::directloc {

using Eigen::Matrix3d;
using Eigen::Vector3d;

/// A direction in which a wave fits its site better than in those around it. At the unit vector
/// direction + z the residual is about residual - 2 slope . z + z . curvature z. In these
/// coordinates the phases are linear, so that also holds where an angle cannot be told.
struct Lobe {
    Vector3d direction, slope;
    Matrix3d curvature;
    double residual = 1;
    /// The variance that noise leaves in each dimension of the residual.
    double noise = 0;
    /// The share of the response that no other source accounts for.
    double own_share = 1;
    /// The part of the residual that mutual coupling could make, and its dimensions.
    double coupled = 0;
    int coupled_dimensions = 0;
    /// The share of a turn in bearing that coupling could imitate.
    double coupled_turn = 0;
};

/// The order of a site's channels that fits a wave best.
struct Reordering {
    /// The antenna that each channel would be connected to.
    std::vector<int> antennas;
    double residual = 1;
    /// How many orders and directions were tried.
    int tried = 0;
};

/// The directions all round each site, at the elevations at which it sees the search region.
class DIRECTLOC_API Horizon {
public:
    explicit Horizon(std::shared_ptr<const Manifold> manifold);

    const Manifold& manifold() const { return *d_manifold; }
    /// The unit vector from a site to a point.
    Vector3d direction(int site, const Point& point) const;
    /// Metres from a site to a point; infinite for a direction.
    double range(int site, const Point& point) const;

    /// Best first. The wave is taken to come from as far as `near`, whose own lobe is among them.
    std::vector<Lobe> lobes(int site, const Wave& wave, const Point& near) const;
    /// For a wave from `from`, or else from any direction. Empty if none can leave less than
    /// `to_beat`.
    Reordering best_order(int site, const Wave& wave, const std::optional<VectorXd>& from,
                          double to_beat) const;

private:
    struct Table {
        int azimuths = 0, elevations = 1;
        double lowest = 0, highest = 0;
        Eigen::Matrix3Xd directions;
        MatrixXcd responses;
        /// Which elements are neighbours, and how near the others are.
        std::vector<MatrixXd> couplings;
    };

    Table table_of(int site) const;
    VectorXcd response(int site, const Vector3d& direction, double range, double offset = 0) const;
    Lobe expand(int site, const Wave& wave, const Vector3d& direction, double range) const;
    Lobe climb(int site, const Wave& wave, const Vector3d& start, double range) const;
    void add_coupling(int site, const Wave& wave, double range, Lobe& lobe) const;

    std::shared_ptr<const Manifold> d_manifold;
    std::vector<Table> d_tables;
};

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
