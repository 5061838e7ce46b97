// SPDX-License-Identifier: GPL-3.0-or-later
// One site's likelihood of a direction. Numbers such as (E2) are equations in docs/estimator.md.
#pragma once

#include "posterior/steering_table.h"

#include <array>

namespace gr::directloc {

/// The sites share one hypothesis about their errors. In the first, `clean`, there are only noise
/// and the declared errors. In the others the bearings scatter by a further sigma, in degrees, that
/// leaves no residual. From `first_with_echoes` on, the waves also hold echoes.
constexpr int hypotheses = 12, clean = 0, first_with_echoes = 6;
constexpr std::array<double, hypotheses> scatter_degrees{0, 0,   0.3, 1, 3, 12,
                                                         0, 0.7, 1.5, 3, 6, 12};
using PerHypothesis = Eigen::Array<double, hypotheses, 1>;

/// The offset z from a lobe's direction to another, with the circle of bearings unrolled, so that
/// an error of heading moves it along a straight line. It is as long as the chord between the two.
Vector3d offset(const Vector3d& from, const Vector3d& to);

/// The likelihood is relative to that of a wave from no direction in particular.
class SiteLikelihood {
public:
    /// A lobe under one hypothesis: the likelihood is `height` at its top, and falls with the
    /// squared Mahalanobis distance d^2 = z . precision z - 2 gradient . z.
    struct Peak {
        Matrix3d precision;
        Vector3d gradient;
        double height;
    };

    /// `range` is the metres to the source, whose height is uncertain by `height_error` metres.
    /// `usual_residual` is the median of all sites' best.
    SiteLikelihood(const SiteGeometry& geometry, const SpatialSignature& signature,
                   std::vector<Lobe> lobes, double range, double height_error,
                   double usual_residual);

    const std::vector<Lobe>& lobes() const { return d_lobes; }
    /// Every likelihood here is to be multiplied by the exponential of this.
    double log_scale() const { return d_log_scale; }
    /// The probability that the signature is a wave, and not just the strongest mode of the noise.
    double presence() const { return d_presence; }
    /// Whether the signature fits some direction far better than one of random phases could.
    bool is_plane_wave() const { return d_is_plane_wave; }
    /// The parts of the likelihood that do not depend on the direction (E6): that of a site with no
    /// direct wave, and that of one whose heading is quite wrong.
    const PerHypothesis& blocked() const { return d_blocked; }
    const PerHypothesis& misaligned() const { return d_misaligned; }

    /// The likelihood of a direction, given as a unit vector (E6).
    PerHypothesis at(const Vector3d& direction) const;
    const Peak& peak(int lobe, int hypothesis) const { return d_fits[lobe].peaks[hypothesis]; }
    /// The mean of the likelihood over all bearings, and one lobe's part of that.
    PerHypothesis mean() const;
    const PerHypothesis& mass(int lobe) const { return d_fits[lobe].mass; }
    /// In square radians.
    const PerHypothesis& bearing_variance(int lobe) const { return d_fits[lobe].bearing_variance; }
    /// Of the residual in each complex dimension, if the waves hold echoes (E3).
    double residual_variance(int lobe) const { return d_fits[lobe].residual_variance; }

private:
    struct LobeFit {
        std::array<Peak, hypotheses> peaks;
        /// The same, laid out for `at`: d^2 is this times (xx, yy, zz, xy, xz, yz, x, y, z).
        Eigen::Matrix<double, hypotheses, 9> coefficients;
        PerHypothesis heights, mass, bearing_variance;
        double residual_variance;
    };

    std::vector<Lobe> d_lobes;
    std::vector<LobeFit> d_fits;
    double d_log_scale = 0, d_presence = 0;
    bool d_is_plane_wave = false;
    PerHypothesis d_blocked = PerHypothesis::Ones(), d_misaligned = PerHypothesis::Zero();
};

/// The shape of a peak under every hypothesis but the clean one (E5). Along a bearing it is
/// Student's t with 3 degrees of freedom.
template <typename Squares>
auto student_t(const Squares& squared_distance) {
    return 4 / ((2 + squared_distance) * (2 + squared_distance));
}

} // namespace gr::directloc
