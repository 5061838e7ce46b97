// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/subspace_fitter.h"

#include "estimation/noise.h"
#include "estimation/scan.h"

#include <algorithm>

namespace gr::directloc {

SubspaceFitter::SubspaceFitter(SearchContext context, SignalSubspace signals, int sources)
    : d_context(std::move(context)), d_signals(std::move(signals)), d_sources(sources),
      // With one signal, a gain for each site and source is the same as fitting each site alone.
      d_is_joint(d_signals.synchronised && d_signals.rank() > 1 && manifold().sites() > 1),
      d_likelihood(manifold(), {{d_signals.data}, d_signals.whitening, d_is_joint, {}, {}, {}}),
      d_scan_weights(d_likelihood.scan_weights()) {
    const int parameters = sources * static_cast<int>(manifold().free_axes().size());
    d_degrees_of_freedom = std::max(d_likelihood.degrees_of_freedom(sources) - parameters, 1.0);
    d_limit = chi_squared_limit(d_degrees_of_freedom, 3.3);
}

Solution SubspaceFitter::fit(const Points& start) const {
    return d_likelihood.fit({start});
}

double SubspaceFitter::noise_only_probability(const Solution& solution) const {
    if (solution.site_weights.minCoeff() < 1)
        return 0;
    const double accept_below = chi_squared_limit(d_degrees_of_freedom, 2.5);
    const double reject_above = chi_squared_limit(d_degrees_of_freedom, 4);
    return std::clamp((reject_above - solution.misfit) / (reject_above - accept_below), 0.0, 1.0);
}

double SubspaceFitter::variance_factor(const Solution& solution) const {
    return fits_noise(solution) ? 1 : solution.misfit / d_degrees_of_freedom;
}

GridPeaks SubspaceFitter::peaks(const GridValues& scan, int most) const {
    GridPeaks found = d_context.steering->peaks(scan, most);
    if (found.values.size() == 0)
        throw std::runtime_error("a scan has no peak");
    return found;
}

MatrixXcd SubspaceFitter::scan_data() const {
    return d_scan_weights.asDiagonal() * d_signals.data;
}

GridValues SubspaceFitter::music_spectrum() const {
    MatrixXcd data = scan_data();
    if (d_is_joint)
        return scan_gains(*d_context.steering, orthonormalise(data).basis, data.leftCols(0));
    for (int site = 0; site < manifold().sites(); ++site)
        for (Eigen::Index signal = 0; signal < data.cols(); ++signal) {
            auto site_part =
                data.col(signal).segment(manifold().first(site), manifold().size(site));
            site_part /= std::sqrt(site_part.squaredNorm() + 30);
        }
    return scan_sites(*d_context.steering, data, no_points());
}

GridValues SubspaceFitter::scan_added(const Points& points) const {
    if (!d_is_joint || d_signals.rank() <= points.rows())
        return scan_sites(*d_context.steering, scan_data(), points);
    MatrixXcd known(manifold().channels(), 0);
    if (points.rows() > 0)
        known = d_scan_weights.asDiagonal() * d_likelihood.columns(fit(points));
    return scan_gains(*d_context.steering, scan_data(), known);
}

GridValues SubspaceFitter::scan_replacing(const Solution& solution, int source,
                                          const SteeringGrid& steering) const {
    std::vector<int> others;
    for (int other = 0; other < solution.points.rows(); ++other)
        if (other != source)
            others.push_back(other);
    if (!d_is_joint || d_signals.rank() < solution.points.rows())
        return scan_sites(steering, scan_data(), solution.points(others, Eigen::all));
    const MatrixXcd columns = d_scan_weights.asDiagonal() * d_likelihood.columns(solution);
    return scan_gains(steering, scan_data(), columns(Eigen::all, others));
}

} // namespace gr::directloc
