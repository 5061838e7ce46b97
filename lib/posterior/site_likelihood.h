// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/steering_table.h"

namespace gr::directloc {

/// What is believed of the errors before a window is heard. estimation/error_model.py fills it in.
struct ErrorModel {
    /// The power of a site's error over that of the direct wave. The first is 0.
    VectorXd levels;
    /// At each level, how much more of the error turns the wave than its residual suggests.
    VectorXd deflections;
    /// The chance of each level (a column) in each environment (a row) that all sites share.
    MatrixXd level_chances;
    /// Radians, one sigma, by which all sites point wrongly beyond what they declare. The first is
    /// 0.
    VectorXd turns;
    /// The chance of each environment (a row) with each turn. The first of both is the clean world,
    /// and in the last environment there is no source.
    MatrixXd chances;
    /// In each environment, the chance that a site hears no direct wave, and that it is misaligned.
    VectorXd blocked, misaligned;
    /// The variances of a coupling term that a site may have, and their chances.
    VectorXd couplings, coupling_chances;
    /// The most complex dimensions over which an error spreads, however large the array.
    double dimensions = 0;
    /// How much less likely a place is just outside the search region than inside, and over how
    /// many sizes of the region that falls further.
    double outside = 0, margin = 0;
};

/// From a lobe's direction to another, with the circle of bearings unrolled, so that a turn of the
/// site moves it along a straight line. It is as long as the difference of the unit vectors.
inline Vector3d offset(const Vector3d& from, const Vector3d& to) {
    const double level_from = std::sqrt(from.x() * from.x() + from.y() * from.y()) + 1e-12;
    const double level_to = std::sqrt(to.x() * to.x() + to.y() * to.y());
    const double east = from.x() / level_from, north = from.y() / level_from;
    const double ahead = east * to.x() + north * to.y(), aside = north * to.x() - east * to.y();
    const double chord = ahead > 0
                             ? aside * std::sqrt(2 * level_from / (level_to + ahead))
                             : std::copysign(std::sqrt(2 * level_from * (level_to - ahead)), aside);
    const double outwards = level_to - level_from;
    return {outwards * east + chord * north, outwards * north - chord * east, to.z() - from.z()};
}

/// One site's likelihood of a direction, over that of a wave from no direction at all: for each
/// level of error and each turn, a Gaussian about each lobe.
class SiteLikelihood {
public:
    /// exp(log_height + pull . z - z . precision z / 2), at the `offset` z from a lobe.
    struct Gaussian {
        Matrix3d precision;
        Vector3d pull;
        double log_height;
    };

    /// One lobe at one level, before the turn that all sites share widens it.
    struct Gaussians {
        Gaussian sharp;
        /// Of the direction: what the site's own errors add, and what a square radian of turn does.
        Matrix3d spread, per_turn;

        Gaussian turned_by(double turn) const;
    };

    SiteLikelihood(const ErrorModel& model, const SiteGeometry& geometry,
                   const SpatialSignature& signature, std::vector<Lobe> lobes, double range);

    const std::vector<Lobe>& lobes() const { return d_lobes; }
    /// All likelihoods are in units of exp(this).
    double log_unit() const { return d_log_unit; }
    /// The likelihood, as a mean over all bearings, of each lobe (a row) at each level.
    const MatrixXd& masses() const { return d_masses; }
    /// The same in each environment: of a sound site, a misaligned one and a blocked one.
    const Eigen::Matrix3Xd& means() const { return d_means; }
    /// The chance that the wave is more than a peak of the noise.
    double presence() const { return d_presence; }
    /// Of the residual in each dimension.
    double variance(int lobe, int level) const { return d_variances(lobe, level); }

    Gaussians gaussians(int lobe, int level) const;
    /// Square radians.
    double bearing_variance(int lobe, int level, double turn) const;

private:
    /// Square radians, by which the heading and coupling turn a bearing.
    double turn_about_up(int lobe, int level) const;
    /// Of the residual, for each square radian of bearing.
    double bearing_curvature(int lobe, int level) const;

    /// A lobe's residual along the circle of bearings.
    struct Arc {
        explicit Arc(const Lobe& lobe);
        /// What the circle adds to the curvature along its tangent.
        double bend(double variance, double coupling) const;

        Vector3d along;
        double level_part, straight, second_order, fourth_order;
    };

    std::vector<Lobe> d_lobes;
    std::vector<Arc> d_arcs;
    double d_heading_variance, d_position_variance;
    double d_log_unit = 0, d_presence = 0;
    MatrixXd d_variances, d_log_heights, d_couplings, d_deflections, d_masses;
    Eigen::Matrix3Xd d_means;
};

} // namespace gr::directloc
