// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/verdicts.h"

#include <algorithm>

namespace gr::directloc {

namespace {

using Kind = Doubt::Kind;

/// Channels that were never calibrated reach odds of 20 to 1 in about one window of ten.
constexpr double weak_odds = 20;
/// Of the length of the search: the sigma of an even spread, which tells nothing.
constexpr double even_share = 0.28867513459481287;
/// An ellipse this many times longer than wide is a line of bearing.
constexpr double slender = 20;
/// A wave with a larger share of noise may be a mere peak of it, at a site that hears nothing.
constexpr double most_noise = 0.2;
/// A warning that names a fault should seldom be wrong.
constexpr double sure = 0.9;
/// Another order of antennas is named if chance would fit as well in one window of this many.
constexpr double order_odds = 3000;
/// No order can fit far better than one that leaves less than this.
constexpr double poor_residual = 0.05;

/// The largest and the least level sigma, over the length of the search along the largest.
std::pair<double, double> shares_of_chord(const MatrixXd& covariance, const VectorXd& sides) {
    if (sides.size() == 1) {
        const double share = std::sqrt(std::abs(covariance(0, 0))) / sides[0];
        return {share, share};
    }
    const double east = covariance(0, 0), north = covariance(1, 1), cross = covariance(0, 1);
    const double mean = (east + north) / 2, excess = std::hypot((north - east) / 2, cross);
    const double angle = std::atan2(2 * cross, north - east) / 2;
    const double per_chord =
        std::max(std::abs(std::sin(angle)) / sides[0], std::abs(std::cos(angle)) / sides[1]);
    return {std::sqrt(mean + excess) * per_chord,
            std::sqrt(std::max(mean - excess, 0.0)) * per_chord};
}

/// A peak of the noise has a bearing too, and it often crosses that of the site that hears.
bool is_crossed_only_by_noise(const Manifold& manifold, const Belief& belief) {
    int bearings = 0, clear = 0;
    for (int site = 0; site < static_cast<int>(belief.sites.size()); ++site)
        if (!std::isnan(belief.sites[site].bearing)) {
            ++bearings;
            clear += belief.sites[site].noise * manifold.size(site) < most_noise;
        }
    return clear < 2 && clear < bearings;
}

/// Whether the error reaches that point, though the curvature at the fix puts it far away.
bool is_second_peak(const Manifold& manifold, const Belief& belief, const Point& point) {
    const VectorXd offset =
        difference(manifold.region(), point, belief.point)(manifold.free_axes());
    const double reach = confident_squared_radius[offset.size() - 1];
    return offset.dot(inverse_of(belief.covariance).lazyProduct(offset)) < 1.5 * reach &&
           offset.dot(belief.information.lazyProduct(offset)) > 10 * reach;
}

std::optional<Doubt> better_order(const Horizon& horizon, const Belief& belief, int at,
                                  bool is_misaligned) {
    const SiteBelief& site = belief.sites[at];
    const Wave& wave = belief.waves[at];
    const int size = horizon.manifold().size(at);
    if (size < 3 || wave.signals.cols() != 1 || wave.cancelled.cols() > 0)
        return std::nullopt;
    if (!is_misaligned && site.residual < poor_residual + 3 * size * site.noise)
        return std::nullopt;
    // Where the other sites fix the source, the order is told from its turns and mirror images.
    double others = -site.trust;
    for (const SiteBelief& each : belief.sites)
        others += each.trust;
    const bool is_placed = others > 1.5;
    if (is_placed && site.trust > sure)
        return std::nullopt;
    const double to_beat = is_misaligned ? 1 : site.residual / 10;
    const auto named = [&](const std::optional<VectorXd>& from) -> std::optional<Doubt> {
        const Reordering best = horizon.best_order(at, wave, from, to_beat);
        const double by_chance = best.tried * std::pow(best.residual + site.noise, size - 1);
        if (best.antennas.empty() || !(best.residual < to_beat && by_chance * order_odds < 1))
            return std::nullopt;
        return Doubt{from ? Kind::antenna_order : Kind::antenna_order_or_turn, at,
                     Eigen::VectorXi::Map(best.antennas.data(), size).cast<double>()};
    };
    std::optional<Doubt> doubt = is_placed ? named(belief.point) : std::nullopt;
    return doubt || is_misaligned ? doubt : named(std::nullopt);
}

} // namespace

Status status_of(const Manifold& manifold, const Belief& belief) {
    if (belief.log_odds < 0)
        return Status::no_fit;
    const std::vector<int>& free = manifold.free_axes();
    const auto level = std::count_if(free.begin(), free.end(), [](int axis) { return axis < 2; });
    if (manifold.region().finds_direction() || level == 0)
        return Status::ok;
    const VectorXd sides = Space(manifold).sides().head(free.size());
    MatrixXd information = belief.information;
    information.diagonal() += sides.cwiseAbs2().cwiseInverse();
    const double local = shares_of_chord(inverse_of(information), sides.head(level)).first;
    if (local > 2 * even_share)
        return Status::no_range;
    if (local < even_share / slender)
        return Status::ok;
    if (is_crossed_only_by_noise(manifold, belief))
        return Status::no_range;
    // Bearings that are nearly parallel cross somewhere by chance, and look well placed there.
    const auto [along, across] = shares_of_chord(belief.covariance, sides.head(level));
    const bool is_line = along > 0.7 * even_share && across < along / slender;
    return is_line || along > 2 * even_share ? Status::no_range : Status::ok;
}

Doubts source_doubts(const Manifold& manifold, const Belief& belief,
                     const std::vector<Point>& others, bool is_alone) {
    Doubts doubts;
    // If noise explains what is left, a poor fit is no fault of the array's.
    const bool is_well_heard =
        std::any_of(belief.sites.begin(), belief.sites.end(),
                    [](const SiteBelief& site) { return site.residual > 10 * site.noise; });
    // Beside other sources a sound array has few dimensions left in which to beat chance.
    if (is_alone && belief.log_odds < std::log(weak_odds) && is_well_heard)
        doubts.push_back({Kind::weak_fit});
    const Region& region = manifold.region();
    for (Eigen::Index at = 0; at < belief.outside.size(); ++at) {
        const int axis = manifold.free_axes()[at];
        const double side = region.high[axis] - region.low[axis];
        if (belief.outside[at] > sure)
            doubts.push_back({Kind::on_edge, axis});
        else if (axis == region.axes() - 1 && belief.covariance(at, at) > std::pow(0.2 * side, 2))
            doubts.push_back({Kind::no_height, axis});
    }
    const auto other = std::find_if(others.begin(), others.end(), [&](const Point& point) {
        return is_second_peak(manifold, belief, point);
    });
    if (other != others.end())
        doubts.push_back({Kind::ambiguous, 0, *other});
    return doubts;
}

Doubts site_doubts(const Horizon& horizon, const std::vector<const Belief*>& beliefs,
                   const std::vector<bool>& is_whole) {
    Doubts doubts;
    const Belief& strongest = *beliefs.at(0);
    for (int site = 0; site < horizon.manifold().sites(); ++site) {
        double misaligned = 0;
        for (const Belief* belief : beliefs)
            misaligned += belief->sites[site].misaligned / static_cast<double>(beliefs.size());
        const auto order = is_whole.at(site)
                               ? better_order(horizon, strongest, site, misaligned > sure)
                               : std::nullopt;
        if (order)
            doubts.push_back(*order);
        else if (misaligned > sure)
            doubts.push_back({Kind::misaligned, site});
    }
    if (strongest.turn_chance > sure && strongest.turn_degrees > 0.5)
        doubts.push_back({Kind::turned, 0, VectorXd::Constant(1, strongest.turn_degrees)});
    return doubts;
}

} // namespace gr::directloc
