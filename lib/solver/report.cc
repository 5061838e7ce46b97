// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/report.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {

SourceReport reported_at(const Estimate& estimate, SourceReport source_report,
                         const VectorXd& point) {
    const Manifold& manifold = estimate.fitter->manifold();
    const SourcePosterior& posterior = estimate.posteriors.at(source_report.source);
    const std::vector<int>& free = manifold.free_axes();
    const Point offset = difference(manifold.region(), point, posterior.point);
    source_report.point = point;
    source_report.covariance.setZero(point.size(), point.size());
    for (std::size_t row = 0; row < free.size(); ++row)
        for (std::size_t column = 0; column < free.size(); ++column)
            source_report.covariance(free[row], free[column]) =
                posterior.covariance(row, column) + offset[free[row]] * offset[free[column]];
    source_report.bearing_residuals.clear();
    for (int site = 0; site < manifold.sites(); ++site) {
        const double predicted =
            manifold.region().finds_direction()
                ? point[0]
                : azimuth_of(manifold.towards(site, point)) / radians_per_degree;
        const double residual = posterior.sites[site].bearing - predicted;
        source_report.bearing_residuals.push_back(std::isnan(residual) ? 0
                                                                       : wrap_degrees(residual));
    }
    return source_report;
}

Report report_of(const Estimate& estimate, int asked) {
    const SubspaceFitter& fitter = *estimate.fitter;
    const Manifold& manifold = fitter.manifold();
    const VectorXd snr = estimate.snrs.size() > 0
                             ? estimate.snrs
                             : VectorXd(fitter.likelihood()
                                            .powers(estimate.solution, fitter.signals().strengths)
                                            .colwise()
                                            .sum() /
                                        manifold.channels());
    std::vector<int> ranked(estimate.posteriors.size());
    std::iota(ranked.begin(), ranked.end(), 0);
    std::stable_sort(ranked.begin(), ranked.end(), [&](int a, int b) { return snr[a] > snr[b]; });

    Report report;
    std::vector<const SourcePosterior*> strongest;
    for (const int source : ranked) {
        const SourcePosterior& posterior = estimate.posteriors[source];
        if (status_of(manifold, posterior) != Status::ok)
            continue;
        if (asked == 0 || static_cast<int>(strongest.size()) < asked)
            strongest.push_back(&posterior);
        std::vector<Point> others;
        others.reserve(estimate.ambiguities.size());
        for (const Points& points : estimate.ambiguities)
            others.push_back(point_at(points, source));
        SourceReport source_report;
        source_report.source = source;
        source_report.snr = snr[source];
        source_report.diagnostics =
            source_diagnostics(manifold, posterior, others, ranked.size() == 1);
        if (!posterior.converged)
            source_report.diagnostics.push_back({Diagnostic::Kind::not_converged});
        report.placed.push_back(reported_at(estimate, std::move(source_report), posterior.point));
    }
    if (strongest.empty()) {
        strongest.push_back(&estimate.posteriors[ranked.at(0)]);
        report.status = status_of(manifold, *strongest[0]);
    }
    report.sites = strongest[0]->sites;
    report.site_diagnostics = site_diagnostics(strongest);
    return report;
}

} // namespace gr::directloc
