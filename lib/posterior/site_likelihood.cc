// SPDX-License-Identifier: GPL-3.0-or-later
// Numbers such as (E2) are equations in docs/estimator.md.
#include "posterior/site_likelihood.h"

#include <Eigen/Geometry>
#include <Eigen/LU>
#include <algorithm>

namespace gr::directloc {

namespace {

/// Echoes come from a few directions, so their residual spreads over at most this many complex
/// dimensions, however large the array.
constexpr int echo_dimensions = 4;
/// The echoes' power over the direct wave's is summed in steps of 4 dB, from 0 dB down.
constexpr int levels = 15, usual_levels = 8;
constexpr double level_step = 0.398;
/// A level has this prior weight, in place of 1, if it needs a calibrated array in the open (below
/// -30 dB), or if it is over so many times the other sites' residual.
constexpr double rare_weight = 0.03, least_usual_level = 1e-3, most_over_usual = 6;
/// Echoes are plane waves, so they turn a bearing further than a white error of the same residual
/// would. This factor on the variance was fitted to ray-traced and to simulated echoes.
constexpr double echo_deflection = 1.5;
/// A site with more echoes than the others is also deflected further by the walls near the source.
/// Ray tracing gives this power of the ratio of their residuals, each with this floor added.
constexpr double scatter_exponent = 0.2, faint_residual = 0.003;
/// The probability that a site among echoes has no direct wave.
constexpr double blocked_probability = 0.06;
/// The probability that a site's heading is quite wrong, and the same under the one hypothesis that
/// stands for such a fault in a scene that is otherwise clean.
constexpr double misaligned_probability = 0.005, misaligned_if_faulty = 0.15;
constexpr int faulty_site = 1;
/// Rough headings have heavy tails, so both grow by (heading_error / these degrees)^2.
constexpr double wild_heading = 20;

/// The log of the integral of y^(n - 1) exp(-y / scale) from 0 to 1.
double log_partial_gamma(int n, double scale) {
    const double end = 1 / scale;
    if (end > 3 * n + 15)
        return std::log(std::tgamma(n)) + n * std::log(scale);
    double term = 1.0 / n, sum = term;
    for (int power = 1; term > 1e-5 * sum; ++power)
        sum += term *= end / (n + power);
    return std::log(sum) - end;
}

/// The log of the complex Watson density (E2) at the top of a lobe, if echoes add this variance to
/// each dimension of the residual.
double log_watson(const Lobe& lobe, int dimensions, double echoes) {
    const int n = std::min(dimensions, echo_dimensions);
    const double variance = lobe.noise * dimensions / n + echoes;
    return -lobe.residual / variance - std::log(n) - log_partial_gamma(n, variance);
}

/// A peak's log height, and the variance t of its residual in each complex dimension.
struct Sharpness {
    double log_height, variance;
};

/// One peak with the height and the area of the sum over all levels of echoes (E3).
Sharpness among_echoes(const Lobe& lobe, const SpatialSignature& signature, double usual_residual) {
    Eigen::Array<double, levels, 1> logs, widths, priors;
    const auto elements = static_cast<double>(signature.vector.size());
    double level = 1;
    for (int at = 0; at < levels; ++at, level *= level_step) {
        const double echoes = level / std::min(elements, echo_dimensions + 1.0);
        logs[at] = log_watson(lobe, signature.residual_dimensions(), echoes);
        widths[at] = std::sqrt(lobe.noise + echo_deflection * level / elements);
        const double excess = level / (most_over_usual * usual_residual);
        priors[at] = rare_weight + (level > least_usual_level) / (1 + std::pow(excess, 4));
    }
    const double highest = logs.maxCoeff();
    const Eigen::Array<double, levels, 1> heights = priors * (logs - highest).max(-100).exp();
    const double width = (heights * widths).sum() / heights.sum();
    return {highest + std::log(heights.sum() / usual_levels), width * width};
}

/// The curvature of a lobe's residual along the circle of bearings, whose tangent is `along`, for
/// a peak as wide as `variance` makes it.
double curvature_of_arc(const Lobe& lobe, const Vector3d& along, double variance) {
    const Vector3d outwards = -clockwise(along);
    const double tangent = along.dot(lobe.curvature * along);
    const double bend = outwards.dot(lobe.slope) / std::max(lobe.direction.head<2>().norm(), 0.5);
    const double second_order = tangent + std::max(bend, -tangent / 2);
    // At a line array's endfire only the fourth order is left. This parabola is as wide as that.
    const double fourth_order = std::max(outwards.dot(lobe.curvature * outwards), 0.0) / 4;
    return std::sqrt(second_order * second_order + fourth_order * variance) + 1e-30;
}

/// The peak convolved with a Gaussian error of direction that has this covariance (E4).
SiteLikelihood::Peak blurred(const SiteLikelihood::Peak& peak, const Matrix3d& covariance) {
    const Matrix3d widening = Matrix3d::Identity() + peak.precision * covariance;
    const Matrix3d inverse = widening.inverse();
    return {inverse * peak.precision, inverse * peak.gradient,
            peak.height / std::sqrt(std::abs(widening.determinant()))};
}

} // namespace

Vector3d offset(const Vector3d& from, const Vector3d& to) {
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

SiteLikelihood::SiteLikelihood(const SiteGeometry& geometry, const SpatialSignature& signature,
                               std::vector<Lobe> lobes, double range, double height_error,
                               double usual_residual)
    : d_lobes(std::move(lobes)), d_fits(d_lobes.size()) {
    if (d_lobes.empty())
        return;
    // Noise alone gives a signature that is all noise. One that is half noise is just detected.
    const double noise_share = d_lobes[0].noise * static_cast<double>(signature.vector.size());
    d_presence = 1 / (1 + std::pow(2 * noise_share, 4));
    // Over about 10 directions for each element, chance leaves a residual under x with the
    // probability x^(dimensions - 1).
    const double chance = std::pow(d_lobes[0].residual, signature.residual_dimensions() - 1);
    d_is_plane_wave = 10 * static_cast<double>(signature.vector.size()) * chance < 1e-3;
    PerHypothesis blocked = PerHypothesis::Zero();
    blocked.tail<hypotheses - first_with_echoes>() = blocked_probability;
    PerHypothesis misaligned = PerHypothesis::Constant(misaligned_probability);
    misaligned[faulty_site] = misaligned_if_faulty;
    misaligned += std::min(std::pow(geometry.heading_error / wild_heading, 2), 0.5);
    misaligned[clean] = 0;
    const PerHypothesis sound = 1 - blocked - misaligned;

    std::vector<std::array<Sharpness, 2>> sharpness; // of each lobe, without and with echoes
    for (const Lobe& lobe : d_lobes) {
        const Sharpness alone{log_watson(lobe, signature.residual_dimensions(), 0), lobe.noise};
        sharpness.push_back({alone, among_echoes(lobe, signature, usual_residual)});
        d_log_scale = std::max({d_log_scale, alone.log_height, sharpness.back()[1].log_height});
    }
    PerHypothesis scatter = radians_per_degree * PerHypothesis::Map(scatter_degrees.data());
    scatter.tail<hypotheses - first_with_echoes>() *=
        std::pow((d_lobes[0].residual + d_lobes[0].noise + faint_residual) /
                     (usual_residual + faint_residual),
                 scatter_exponent);
    const double heading_variance = std::pow(geometry.heading_error * radians_per_degree, 2);
    for (std::size_t at = 0; at < d_lobes.size(); ++at) {
        const Lobe& lobe = d_lobes[at];
        LobeFit& fit = d_fits[at];
        const double level = std::max(lobe.direction.head<2>().squaredNorm(), 1e-12);
        const Vector3d along = clockwise(lobe.direction).normalized();
        const Matrix3d bearing = along * along.transpose();
        const Matrix3d across = Matrix3d::Identity() - lobe.direction * lobe.direction.transpose();
        fit.residual_variance = sharpness[at][1].variance;
        for (int hypothesis = 0; hypothesis < hypotheses; ++hypothesis) {
            const auto [log_height, variance] = sharpness[at][hypothesis >= first_with_echoes];
            const double arc = curvature_of_arc(lobe, along, variance);
            const Peak sharp{
                2 / variance *
                    (lobe.curvature + (arc - along.dot(lobe.curvature * along)) * bearing),
                2 / variance * lobe.slope,
                d_presence * sound[hypothesis] *
                    std::exp(std::max(log_height - d_log_scale, -130.0))};
            const double all_round =
                std::pow(geometry.position_error / range, 2) + std::pow(scatter[hypothesis], 2);
            const Vector3d rise = across.col(2) * (hypothesis == clean ? 0 : height_error / range);
            const Peak& peak = fit.peaks[hypothesis] =
                blurred(sharp, heading_variance * level * bearing + all_round * across +
                                   rise * rise.transpose());

            const Matrix3d& form = peak.precision;
            fit.coefficients.row(hypothesis) << form.diagonal().transpose(), 2 * form(0, 1),
                2 * form(0, 2), 2 * form(1, 2), -2 * peak.gradient.transpose();
            fit.heights[hypothesis] = peak.height;
            const double own_variance = variance / (2 * arc * level);
            fit.mass[hypothesis] = sharp.height * std::min(std::sqrt(own_variance / (2 * pi)), 1.0);
            fit.bearing_variance[hypothesis] = own_variance + heading_variance + all_round / level;
        }
        d_misaligned += misaligned / sound * fit.mass;
    }
    d_blocked = ((1 - d_presence * (1 - blocked)) * std::exp(-d_log_scale)).max(1e-60);
}

PerHypothesis SiteLikelihood::mean() const {
    PerHypothesis sum = d_blocked + d_misaligned;
    for (const LobeFit& fit : d_fits)
        sum += fit.mass;
    return sum;
}

PerHypothesis SiteLikelihood::at(const Vector3d& direction) const {
    PerHypothesis highest = PerHypothesis::Zero();
    for (std::size_t lobe = 0; lobe < d_lobes.size(); ++lobe) {
        const Vector3d z = offset(d_lobes[lobe].direction, direction);
        Eigen::Matrix<double, 9, 1> powers;
        powers << z.cwiseAbs2(), z.x() * z.y(), z.x() * z.z(), z.y() * z.z(), z;
        const PerHypothesis squares = d_fits[lobe].coefficients.lazyProduct(powers).array().max(0);
        PerHypothesis shape = student_t(squares);
        shape[clean] = squares[clean] < 100 ? std::exp(-squares[clean] / 2) : 0;
        // Each lobe is an expansion of the one likelihood, so they are not added.
        highest = highest.max(d_fits[lobe].heights * shape);
    }
    return highest + d_blocked + d_misaligned;
}

} // namespace gr::directloc
