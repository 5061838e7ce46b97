// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/site_likelihood.h"

#include <Eigen/Geometry>
#include <Eigen/LU>
#include <algorithm>

namespace gr::directloc {

namespace {

/// A residual of this many variances more than its dimensions explain rules its level out.
constexpr double hopeless = 40;

/// The log of the integral from 0 to 1 of x^(shape - 1) exp(-x / scale).
double log_partial_gamma(double shape, double scale) {
    const double end = 1 / scale;
    int sign = 0;
    if (end > 3 * shape + 15)
        return lgamma_r(shape, &sign) + shape * std::log(scale);
    double term = 1 / shape, sum = term;
    for (int power = 1; term > 1e-5 * sum; ++power)
        sum += term *= end / (shape + power);
    return std::log(sum) - end;
}

/// The log of the factor by which coupling makes a lobe likelier, and the variance that it then
/// has.
std::pair<double, double> coupling_odds(const ErrorModel& model, const Lobe& lobe,
                                        double variance) {
    const auto gain = [&](double coupling) {
        return lobe.coupled * (1 / variance - 1 / (variance + coupling));
    };
    const double most = gain(model.couplings.maxCoeff());
    double sum = 0, mean = 0;
    for (Eigen::Index at = 0; at < model.couplings.size(); ++at) {
        const double coupling = model.couplings[at];
        double odds = model.coupling_chances[at] * std::exp(gain(coupling) - most);
        for (int dimension = 0; dimension < lobe.coupled_dimensions; ++dimension)
            odds *= variance / (variance + coupling);
        sum += odds;
        mean += odds * coupling;
    }
    return {most + std::log(sum), mean / sum};
}

} // namespace

SiteLikelihood::SiteLikelihood(const ErrorModel& model, const SiteGeometry& geometry,
                               const SpatialSignature& signature, std::vector<Lobe> lobes,
                               double range)
    : d_lobes(std::move(lobes)),
      d_heading_variance(std::pow(geometry.heading_error * radians_per_degree, 2)),
      d_position_variance(std::pow(geometry.position_error / range, 2)) {
    const Eigen::Index count = d_lobes.size(), levels = model.levels.size();
    d_variances = d_log_heights = d_couplings = d_deflections = d_masses =
        MatrixXd::Zero(count, levels);
    d_arcs.reserve(count);
    const double spare = signature.residual_dimensions();
    const double dimensions = std::min<double>(model.dimensions, signature.signals.rows());
    const double error_spare = std::min(spare, dimensions - 1);
    const double log_error_spare = std::log(error_spare);
    for (int at = 0; at < count; ++at) {
        const Lobe& lobe = d_lobes[at];
        d_arcs.emplace_back(lobe);
        const Vector3d across = lobe.direction.unitOrthogonal(), up = lobe.direction.cross(across);
        const double sharpest =
            std::max(across.dot(lobe.curvature * across), up.dot(lobe.curvature * up)) + 1e-3;
        // An exact covariance leaves less than noise would, which must not speak against noise.
        const double min_left = std::max(d_lobes[0].residual, spare * d_lobes[0].noise / 2);
        for (int level = 0; level < levels; ++level) {
            const double error = signature.error_gain * model.levels[level] / dimensions;
            const double variance = d_variances(at, level) = lobe.noise + error;
            if (lobe.residual - lobe.coupled > (hopeless + 3 * spare) * variance) {
                d_log_heights(at, level) = -lobe.residual / variance;
                continue;
            }
            // The residual is a gamma variable, of the shape that gives noise and error their mean.
            const double shape = (spare * lobe.noise + error_spare * error) / variance;
            const double share =
                std::min(std::max(lobe.own_share, 0.0) + 2 * spare * variance, 1.0);
            double log_height = -lobe.residual / variance - log_error_spare -
                                log_partial_gamma(shape, variance / share);
            if (spare > error_spare) {
                log_height += (shape - error_spare) * std::log(std::min(min_left / share, 1.0));
            } else if (level > 0 && lobe.coupled_dimensions > 0) {
                const auto [log_odds, coupling] = coupling_odds(model, lobe, variance);
                log_height += log_odds;
                d_couplings(at, level) = coupling;
            }
            d_deflections(at, level) = model.deflections[level] * error / (2 * sharpest);
            d_log_heights(at, level) = log_height;
            d_log_unit = std::max(d_log_unit, log_height);
        }
    }
    d_log_heights.array() -= d_log_unit;
    for (int at = 0; at < count; ++at)
        for (int level = 0; level < levels; ++level) {
            if (d_log_heights(at, level) < -hopeless)
                continue;
            const double width =
                std::sqrt(pi * d_variances(at, level) / bearing_curvature(at, level));
            d_masses(at, level) =
                std::exp(d_log_heights(at, level)) * std::min(width / (2 * pi), 1.0);
        }

    d_means = Eigen::Matrix3Xd::Zero(3, model.chances.rows());
    if (count == 0) {
        d_means.row(2).setOnes();
        return;
    }
    // Noise alone makes a wave with a power of noise about its own. At half that it is detected.
    const double noise_share = d_lobes[0].noise * static_cast<double>(signature.signals.rows());
    d_presence = 1 / (1 + std::pow(2 * noise_share, 4));
    const Eigen::ArrayXd heard =
        d_presence * model.level_chances.lazyProduct(VectorXd(d_masses.colwise().sum()));
    d_means.row(0) = heard * (1 - model.blocked.array() - model.misaligned.array());
    d_means.row(1) = heard * model.misaligned.array();
    d_means.row(2) = (1 - d_presence * (1 - model.blocked.array())) * std::exp(-d_log_unit);
}

SiteLikelihood::Gaussians SiteLikelihood::gaussians(int at, int level) const {
    const Lobe& lobe = d_lobes[at];
    const Arc& arc = d_arcs[at];
    const Matrix3d across = Matrix3d::Identity() - lobe.direction * lobe.direction.transpose();
    const Matrix3d bearing = arc.along * arc.along.transpose();
    const Matrix3d spread = turn_about_up(at, level) * arc.level_part * bearing +
                            (d_position_variance + d_deflections(at, level)) * across;
    // Coupling imitates a change of elevation, so that counts for less.
    const double variance = d_variances(at, level), coupling = d_couplings(at, level);
    const Matrix3d kept =
        bearing + std::sqrt(variance / (variance + coupling)) * (Matrix3d::Identity() - bearing);
    return {{2 / variance * (kept * lobe.curvature * kept + arc.bend(variance, coupling) * bearing),
             2 / variance * kept * (kept * lobe.slope), d_log_heights(at, level)},
            spread,
            across};
}

SiteLikelihood::Gaussian SiteLikelihood::Gaussians::turned_by(double turn) const {
    const Matrix3d whole = spread + turn * turn * per_turn;
    const Matrix3d widening = Matrix3d::Identity() + sharp.precision * whole;
    const Matrix3d inverse = widening.inverse();
    const Vector3d pull = inverse * sharp.pull;
    return {inverse * sharp.precision, pull,
            sharp.log_height +
                (sharp.pull.dot(whole * pull) - std::log(std::abs(widening.determinant()))) / 2};
}

SiteLikelihood::Arc::Arc(const Lobe& lobe)
    : along(clockwise(lobe.direction).normalized()),
      level_part(lobe.direction.head<2>().squaredNorm()),
      straight(along.dot(lobe.curvature * along)) {
    const Vector3d outwards = -clockwise(along);
    second_order = outwards.dot(lobe.slope) / std::max(std::sqrt(level_part), 0.5);
    fourth_order = std::max(outwards.dot(lobe.curvature * outwards), 0.0) / 4;
}

double SiteLikelihood::Arc::bend(double variance, double coupling) const {
    const double parabola =
        straight + std::max(second_order * variance / (variance + coupling), -straight / 2);
    // Along a line of elements only the fourth power is left. This parabola is as wide.
    return std::sqrt(parabola * parabola + fourth_order * variance) - straight;
}

double SiteLikelihood::bearing_curvature(int at, int level) const {
    const Arc& arc = d_arcs[at];
    const double bend = arc.bend(d_variances(at, level), d_couplings(at, level));
    return (arc.straight + bend) * arc.level_part + 1e-30;
}

double SiteLikelihood::turn_about_up(int at, int level) const {
    const Lobe& lobe = d_lobes[at];
    return d_heading_variance +
           d_couplings(at, level) * lobe.coupled_bearing / (2 * bearing_curvature(at, level));
}

double SiteLikelihood::bearing_variance(int at, int level, double turn) const {
    const double level_part = std::max(d_arcs[at].level_part, 1e-12);
    return d_variances(at, level) / (2 * bearing_curvature(at, level)) + turn_about_up(at, level) +
           (d_position_variance + d_deflections(at, level) + turn * turn) / level_part;
}

} // namespace gr::directloc
