// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/evidence.h"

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

SiteEvidence::SiteEvidence(const ErrorModel& model, const SiteGeometry& geometry, const Wave& wave,
                           std::vector<Lobe> lobes, double range)
    : d_lobes(std::move(lobes)),
      d_heading_variance(std::pow(geometry.heading_error * radians_per_degree, 2)),
      d_position_variance(std::pow(geometry.position_error / range, 2)) {
    const Eigen::Index count = d_lobes.size(), levels = model.levels.size();
    d_variances = d_log_heights = d_couplings = d_deflections = d_masses =
        MatrixXd::Zero(count, levels);
    const double spare = wave.spare();
    const double dimensions = std::min<double>(model.dimensions, wave.signals.rows());
    const double error_spare = std::min(spare, dimensions - 1);
    for (int at = 0; at < count; ++at) {
        const Lobe& lobe = d_lobes[at];
        const Vector3d across = lobe.direction.unitOrthogonal(), up = lobe.direction.cross(across);
        const double sharpest =
            std::max(across.dot(lobe.curvature * across), up.dot(lobe.curvature * up)) + 1e-3;
        // An exact covariance leaves less than noise would, which must not speak against noise.
        const double least_left = std::max(d_lobes[0].residual, spare * d_lobes[0].noise / 2);
        for (int level = 0; level < levels; ++level) {
            const double error = wave.exposure * model.levels[level] / dimensions;
            const double variance = d_variances(at, level) = lobe.noise + error;
            if (lobe.residual - lobe.coupled > (hopeless + 3 * spare) * variance) {
                d_log_heights(at, level) = -lobe.residual / variance;
                continue;
            }
            // The residual is a gamma variable, of the shape that gives noise and error their mean.
            const double shape = (spare * lobe.noise + error_spare * error) / variance;
            const double share =
                std::min(std::max(lobe.own_share, 0.0) + 2 * spare * variance, 1.0);
            double log_height = -lobe.residual / variance - std::log(error_spare) -
                                log_partial_gamma(shape, variance / share);
            if (spare > error_spare) {
                log_height += (shape - error_spare) * std::log(std::min(least_left / share, 1.0));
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
    const double noise_share = d_lobes[0].noise * static_cast<double>(wave.signals.rows());
    d_presence = 1 / (1 + std::pow(2 * noise_share, 4));
    const Eigen::ArrayXd heard =
        d_presence * model.level_chances * d_masses.colwise().sum().transpose();
    d_means.row(0) = heard * (1 - model.blocked.array() - model.misaligned.array());
    d_means.row(1) = heard * model.misaligned.array();
    d_means.row(2) = (1 - d_presence * (1 - model.blocked.array())) * std::exp(-d_log_unit);
}

SiteEvidence::Gaussian SiteEvidence::gaussian(int at, int level, double turn) const {
    const Lobe& lobe = d_lobes[at];
    const Vector3d along = clockwise(lobe.direction);
    const Matrix3d radial = lobe.direction * lobe.direction.transpose();
    const double about_up = turn_about_up(at, level);
    const double any_way = d_position_variance + d_deflections(at, level) + turn * turn;
    const Matrix3d spread =
        about_up * along * along.transpose() + any_way * (Matrix3d::Identity() - radial);
    // Coupling imitates a change of elevation, so that counts for less.
    const double variance = d_variances(at, level);
    const Matrix3d bearing = along.normalized() * along.normalized().transpose();
    const Matrix3d kept = bearing + std::sqrt(variance / (variance + d_couplings(at, level))) *
                                        (Matrix3d::Identity() - bearing);
    const Matrix3d precision =
        2 / variance * (kept * lobe.curvature * kept + bend(at, level) * bearing);
    const Vector3d pull = 2 / variance * kept * (kept * lobe.slope);
    const Matrix3d widening = Matrix3d::Identity() + precision * spread,
                   inverse = widening.inverse();
    return {inverse * precision, inverse * pull,
            d_log_heights(at, level) +
                (pull.dot(spread * inverse * pull) - std::log(std::abs(widening.determinant()))) /
                    2};
}

double SiteEvidence::bend(int at, int level) const {
    const Lobe& lobe = d_lobes[at];
    const Vector3d along = clockwise(lobe.direction).normalized(), outwards = -clockwise(along);
    const double variance = d_variances(at, level), straight = along.dot(lobe.curvature * along);
    const double radius = std::max(lobe.direction.head<2>().norm(), 0.5);
    const double second_order =
        outwards.dot(lobe.slope) / radius * variance / (variance + d_couplings(at, level));
    // Along a line of elements only the fourth power is left. This parabola is as wide.
    const double fourth_order = outwards.dot(lobe.curvature * outwards) * variance / 4;
    return std::sqrt(std::pow(straight + std::max(second_order, -straight / 2), 2) +
                     std::max(fourth_order, 0.0)) -
           straight;
}

double SiteEvidence::bearing_curvature(int at, int level) const {
    const Vector3d along = clockwise(d_lobes[at].direction);
    return along.dot(d_lobes[at].curvature * along) + bend(at, level) * along.squaredNorm() + 1e-30;
}

double SiteEvidence::turn_about_up(int at, int level) const {
    const Lobe& lobe = d_lobes[at];
    return d_heading_variance +
           d_couplings(at, level) * lobe.coupled_turn / (2 * bearing_curvature(at, level));
}

double SiteEvidence::bearing_variance(int at, int level, double turn) const {
    const double level_part = std::max(d_lobes[at].direction.head<2>().squaredNorm(), 1e-12);
    return d_variances(at, level) / (2 * bearing_curvature(at, level)) + turn_about_up(at, level) +
           (d_position_variance + d_deflections(at, level) + turn * turn) / level_part;
}

} // namespace gr::directloc
