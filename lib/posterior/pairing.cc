// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/pairing.h"

#include "estimation/points.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// Two sites cannot choose among their pairings, and four sources have 24. All must be kept.
constexpr std::size_t beam_width = 32;
/// Bearings are crossed from this many sites, and from two lobes each, for a line array's mirror.
constexpr int crossed_sites = 5;
constexpr std::size_t crossed_lobes = 2;
/// The residual that a bearing error of a few degrees leaves in a small ring.
constexpr double least_residual = 0.01;
/// A pairing that costs this much more than the best is not worth a posterior.
constexpr double max_excess_cost = 5;
/// Of being behind an array. It only decides between mirror images.
constexpr double cost_behind = 0.01;

using Groups = std::vector<std::vector<Signatures>>;

/// The guesses, and where the bearings of any two signals cross. In a search of directions, each
/// bearing is itself a candidate.
Points candidate_points(const SteeringTable& steering_table, const Groups& groups,
                        const Points& guesses) {
    const Manifold& manifold = steering_table.manifold();
    const Region& region = manifold.region();
    const Point near = point_at(guesses, 0);
    std::vector<std::pair<int, Vector3d>> rays;
    int sites = 0;
    for (const std::vector<Signatures>& group : groups)
        for (int site = 0; site < manifold.sites() && sites < crossed_sites; ++site) {
            const std::size_t before = rays.size();
            for (const Signatures& signal : group) {
                const std::vector<Lobe> lobes = steering_table.lobes(site, signal[site], near);
                for (std::size_t at = 0; at < std::min(lobes.size(), crossed_lobes); ++at)
                    rays.emplace_back(site, lobes[at].direction);
            }
            sites += rays.size() > before;
        }
    std::vector<Point> found;
    for (const auto& [site, ray] : rays) {
        if (region.finds_direction()) {
            found.push_back((region.step.array() == 0).select(region.low, angles_of(ray)));
            continue;
        }
        for (const auto& [other_site, other] : rays)
            if (other_site < site)
                if (const auto point = crossing(manifold, site, ray, other_site, other, near))
                    found.emplace_back(point->cwiseMax(region.low).cwiseMin(region.high));
    }
    Points points(found.size(), region.axes());
    for (std::size_t at = 0; at < found.size(); ++at)
        points.row(at) = found[at];
    return stacked(guesses, points);
}

/// The sum over the sites of the log of the signal's residual, at each of the points for which
/// `responses` has each site's steering vectors.
Eigen::ArrayXd costs_of(const Signatures& signal, const std::vector<MatrixXcd>& responses) {
    Eigen::ArrayXd costs = Eigen::ArrayXd::Zero(responses[0].cols());
    for (std::size_t site = 0; site < signal.size(); ++site) {
        const SpatialSignature& signature = signal[site];
        if (signature.vector.size() == 0)
            continue;
        MatrixXcd units = signature.whitening.asDiagonal() * responses[site];
        units -= signature.cancelled.lazyProduct(inner(signature.cancelled, units));
        const Eigen::ArrayXd explained =
            inner(signature.vector, units).colwise().squaredNorm().array() /
            (units.colwise().squaredNorm().array() + 1e-100);
        const double noise = static_cast<double>(units.rows()) * signature.noise;
        costs += (1 - explained + least_residual + noise).log();
    }
    return costs;
}

/// A state of the beam search.
struct Assignment {
    /// The source of each signal so far.
    std::vector<int> sources;
    /// Of each source (a column) at each candidate point.
    Eigen::ArrayXXd costs;
    /// With each source at its best point.
    double cost = 0;
};

/// The best ways to add a signal to the states. The last `taken` signals were of the same group, so
/// their sources are not free.
std::vector<Assignment> extended(const std::vector<Assignment>& beam, const Eigen::ArrayXd& costs,
                                 int taken) {
    std::vector<Assignment> next;
    for (const Assignment& state : beam)
        for (int source = 0; source < state.costs.cols(); ++source) {
            if (std::count(state.sources.end() - taken, state.sources.end(), source) > 0)
                continue;
            Assignment& added = next.emplace_back(state);
            added.sources.push_back(source);
            added.costs.col(source) += costs;
            added.cost = added.costs.colwise().minCoeff().sum();
            // The first group's signals only give the sources their numbers.
            if (static_cast<int>(state.sources.size()) == taken)
                break;
        }
    std::stable_sort(next.begin(), next.end(),
                     [](const Assignment& a, const Assignment& b) { return a.cost < b.cost; });
    next.resize(std::min(next.size(), beam_width));
    return next;
}

Pairing pairing_of(const Assignment& state, const Groups& groups, const Points& candidates) {
    const Eigen::Index count = state.costs.cols();
    Pairing pairing{std::vector<Signatures>(count, Signatures(groups[0][0].size())),
                    Points(count, candidates.cols())};
    auto source = state.sources.begin();
    for (const std::vector<Signatures>& group : groups)
        for (const Signatures& signal : group) {
            Signatures& signatures = pairing.sources[*source++];
            for (std::size_t site = 0; site < signal.size(); ++site)
                if (signal[site].vector.size() > 0)
                    signatures[site] = signal[site];
        }
    for (Eigen::Index at = 0, best = 0; at < count; ++at) {
        state.costs.col(at).minCoeff(&best);
        pairing.points.row(at) = candidates.row(best);
    }
    return pairing;
}

} // namespace

std::vector<Pairing> likely_pairings(const SteeringTable& steering_table, Groups groups,
                                     const Points& guesses, std::size_t most) {
    std::stable_sort(groups.begin(), groups.end(),
                     [](const auto& a, const auto& b) { return a.size() > b.size(); });
    const Manifold& manifold = steering_table.manifold();
    const Points candidates = candidate_points(steering_table, groups, guesses);
    std::vector<MatrixXcd> responses(manifold.sites());
    Eigen::ArrayXd behind = Eigen::ArrayXd::Zero(candidates.rows());
    for (int site = 0; site < manifold.sites(); ++site) {
        responses[site] = manifold.responses(site, candidates);
        for (Eigen::Index at = 0; at < candidates.rows(); ++at)
            behind[at] -= steering_table.direction(site, point_at(candidates, at))
                              .dot(manifold.site(site).axes.col(0));
    }

    std::vector<Assignment> beam{{{}, cost_behind * behind.replicate(1, groups[0].size())}};
    for (const std::vector<Signatures>& group : groups)
        for (int signal = 0; signal < static_cast<int>(group.size()); ++signal)
            beam = extended(beam, costs_of(group[signal], responses), signal);
    std::vector<Pairing> pairings;
    for (const Assignment& state : beam)
        if (pairings.size() < most && state.cost < beam[0].cost + max_excess_cost)
            pairings.push_back(pairing_of(state, groups, candidates));
    return pairings;
}

} // namespace gr::directloc
