// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/status_checks.h"

#include <algorithm>

namespace gr::directloc {

namespace {

using Kind = Diagnostic::Kind;

/// Odds of a source below this are weak: uncalibrated channels reach them in one window of ten.
constexpr double weak_odds = 20;
/// 1 / sqrt(12): the sigma of a uniform distribution over the search region, relative to its
/// length.
constexpr double uniform_sigma = 0.28867513459481287;
/// An ellipse this many times longer than wide is a line of bearing.
constexpr double line_aspect_ratio = 20;
/// A warning that names a fault should seldom be wrong.
constexpr double min_fault_probability = 0.9;

/// The major and minor horizontal sigmas, over the length of the search region along the major
/// axis.
std::pair<double, double> relative_sigmas(const MatrixXd& covariance, const VectorXd& sides) {
    if (sides.size() == 1) {
        const double relative = std::sqrt(std::abs(covariance(0, 0))) / sides[0];
        return {relative, relative};
    }
    const double east = covariance(0, 0), north = covariance(1, 1), cross = covariance(0, 1);
    const double mean = (east + north) / 2, excess = std::hypot((north - east) / 2, cross);
    const double angle = std::atan2(2 * cross, north - east) / 2;
    const double per_chord =
        std::max(std::abs(std::sin(angle)) / sides[0], std::abs(std::cos(angle)) / sides[1]);
    return {std::sqrt(mean + excess) * per_chord,
            std::sqrt(std::max(mean - excess, 0.0)) * per_chord};
}

bool has_plane_wave(const SourcePosterior& posterior) {
    return std::any_of(posterior.sites.begin(), posterior.sites.end(),
                       [](const SitePosterior& site) { return site.is_plane_wave; });
}

/// Whether `point` is a second mode: inside the posterior's confidence region, but far outside the
/// one that the Fisher information gives.
bool is_second_peak(const Manifold& manifold, const SourcePosterior& posterior,
                    const Point& point) {
    const VectorXd offset =
        difference(manifold.region(), point, posterior.point)(manifold.free_axes());
    const double squared_radius = confident_squared_radius[offset.size() - 1];
    return offset.dot(inverse_of(posterior.covariance).lazyProduct(offset)) <
               1.5 * squared_radius &&
           offset.dot(posterior.information.lazyProduct(offset)) > 10 * squared_radius;
}

} // namespace

Status status_of(const Manifold& manifold, const SourcePosterior& posterior) {
    if (posterior.is_spur || (posterior.log_odds < 0 && !has_plane_wave(posterior)))
        return Status::no_fit;
    const std::vector<int>& free = manifold.free_axes();
    const auto horizontal_axes =
        std::count_if(free.begin(), free.end(), [](int axis) { return axis < 2; });
    if (manifold.region().finds_direction() || horizontal_axes == 0)
        return Status::ok;
    const VectorXd sides = SearchSpace(manifold).sides().head(free.size());
    MatrixXd information = posterior.information;
    information.diagonal() += sides.cwiseAbs2().cwiseInverse();
    const double local =
        relative_sigmas(inverse_of(information), sides.head(horizontal_axes)).first;
    if (local > 2 * uniform_sigma)
        return Status::no_range;
    if (local < uniform_sigma / line_aspect_ratio)
        return Status::ok;
    if (posterior.clear_sites() == 0 && !posterior.sites.empty())
        return Status::no_range;
    // Bearings that are nearly parallel cross somewhere by chance, and look well placed there.
    const auto [along, across] = relative_sigmas(posterior.covariance, sides.head(horizontal_axes));
    const bool is_line = along > 0.7 * uniform_sigma && across < along / line_aspect_ratio;
    return is_line || along > 2 * uniform_sigma ? Status::no_range : Status::ok;
}

Diagnostics source_diagnostics(const Manifold& manifold, const SourcePosterior& posterior,
                               const std::vector<Point>& others, bool is_alone) {
    Diagnostics diagnostics;
    // If noise explains what is left, a poor fit is no fault of the array's.
    const bool exceeds_noise =
        std::any_of(posterior.sites.begin(), posterior.sites.end(),
                    [](const SitePosterior& site) { return site.residual > 10 * site.noise; });
    // With other sources present, even a faultless array has too few dimensions left for high odds.
    if (is_alone && posterior.log_odds < std::log(weak_odds) && exceeds_noise &&
        !has_plane_wave(posterior))
        diagnostics.push_back({Kind::weak_fit});
    const Region& region = manifold.region();
    for (Eigen::Index at = 0; at < posterior.outside.size(); ++at) {
        const int axis = manifold.free_axes()[at];
        const double side = region.high[axis] - region.low[axis];
        if (posterior.outside[at] > min_fault_probability)
            diagnostics.push_back({Kind::on_edge, axis});
        else if (axis == region.axes() - 1 &&
                 posterior.covariance(at, at) > std::pow(0.2 * side, 2))
            diagnostics.push_back({Kind::no_height, axis});
    }
    const auto other = std::find_if(others.begin(), others.end(), [&](const Point& point) {
        return is_second_peak(manifold, posterior, point);
    });
    if (other != others.end())
        diagnostics.push_back({Kind::ambiguous, 0, *other});
    return diagnostics;
}

Diagnostics site_diagnostics(const std::vector<const SourcePosterior*>& posteriors) {
    Diagnostics diagnostics;
    const SourcePosterior& strongest = *posteriors.at(0);
    for (int site = 0; site < static_cast<int>(strongest.sites.size()); ++site) {
        double misaligned = 0;
        for (const SourcePosterior* posterior : posteriors)
            misaligned += posterior->sites[site].misaligned;
        if (misaligned > min_fault_probability * static_cast<double>(posteriors.size()))
            diagnostics.push_back({Kind::misaligned, site});
    }
    // Among echoes a scatter is to be expected, and says nothing against the headings.
    if (strongest.echoes < 0.5 && strongest.scatter_probability > min_fault_probability)
        diagnostics.push_back(
            {Kind::heading_bias, 0, VectorXd::Constant(1, strongest.scatter_degrees)});
    return diagnostics;
}

} // namespace gr::directloc
