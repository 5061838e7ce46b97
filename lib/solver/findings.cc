// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/findings.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {

Finding moved(const Estimate& estimate, Finding finding, const VectorXd& point) {
    const Manifold& manifold = estimate.fitting->manifold();
    const Belief& belief = estimate.beliefs.at(finding.source);
    const std::vector<int>& free = manifold.free_axes();
    const Point offset = difference(manifold.region(), point, belief.point);
    finding.point = point;
    finding.covariance.setZero(point.size(), point.size());
    for (std::size_t row = 0; row < free.size(); ++row)
        for (std::size_t column = 0; column < free.size(); ++column)
            finding.covariance(free[row], free[column]) =
                belief.covariance(row, column) + offset[free[row]] * offset[free[column]];
    finding.bearing_residuals.clear();
    for (int site = 0; site < manifold.sites(); ++site) {
        const double fixed = manifold.region().finds_direction()
                                 ? point[0]
                                 : azimuth_of(manifold.towards(site, point)) / radians_per_degree;
        const double turn = belief.sites[site].bearing - fixed;
        finding.bearing_residuals.push_back(std::isnan(turn) ? 0 : short_way(turn));
    }
    return finding;
}

Findings findings_of(const Estimate& estimate, int asked, const std::vector<bool>& is_whole) {
    const Fitting& fitting = *estimate.fitting;
    const Manifold& manifold = fitting.manifold();
    const VectorXd snr = fitting.likelihood()
                             .powers(estimate.solution, fitting.signals().strengths)
                             .colwise()
                             .sum() /
                         manifold.channels();
    std::vector<int> ranked(estimate.beliefs.size());
    std::iota(ranked.begin(), ranked.end(), 0);
    std::stable_sort(ranked.begin(), ranked.end(), [&](int a, int b) { return snr[a] > snr[b]; });

    Findings findings;
    std::vector<const Belief*> leading;
    for (const int source : ranked) {
        const Belief& belief = estimate.beliefs[source];
        if (status_of(manifold, belief) != Status::ok)
            continue;
        if (asked == 0 || static_cast<int>(leading.size()) < asked)
            leading.push_back(&belief);
        std::vector<Point> others;
        others.reserve(estimate.ambiguities.size());
        for (const Points& points : estimate.ambiguities)
            others.push_back(point_at(points, source));
        Finding finding;
        finding.source = source;
        finding.snr = snr[source];
        finding.doubts = source_doubts(manifold, belief, others, ranked.size() == 1);
        findings.placed.push_back(moved(estimate, std::move(finding), belief.point));
    }
    if (leading.empty()) {
        leading.push_back(&estimate.beliefs[ranked.at(0)]);
        findings.status = status_of(manifold, *leading[0]);
    }
    findings.sites = leading[0]->sites;
    findings.site_doubts = site_doubts(*fitting.setting().horizon, leading, is_whole);
    return findings;
}

} // namespace gr::directloc
