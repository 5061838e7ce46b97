// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/fitting.h"

#include "estimation/noise.h"
#include "estimation/scan.h"

#include <algorithm>

namespace gr::directloc {

Fitting::Fitting(Setting setting, Signals signals, int sources)
    : d_setting(std::move(setting)), d_signals(std::move(signals)), d_sources(sources),
      // One signal leaves each site free to weigh its sources as it likes: no gains to fit.
      d_is_joint(d_signals.in_step && d_signals.rank() > 1 && manifold().sites() > 1),
      d_likelihood(manifold(), {{d_signals.data}, d_signals.whitening, d_is_joint, {}, {}, {}}),
      d_scan_weights(d_likelihood.scan_weights()) {
    const int groups = d_signals.in_step ? 1 : manifold().sites();
    const int blending = 2 * d_signals.rank() * d_signals.spurs * groups;
    const int spent = sources * static_cast<int>(manifold().free_axes().size()) + blending;
    d_freedom = std::max(d_likelihood.freedom(sources) - spent, 1.0);
    d_limit = chi_squared_limit(d_freedom, 3.3);
}

Solution Fitting::fit(const Points& start) const {
    return d_likelihood.fit({start});
}

double Fitting::chance_of_noise_alone(const Solution& solution) const {
    if (d_signals.is_capped() || solution.site_weights.minCoeff() < 1)
        return 0;
    const double sure = chi_squared_limit(d_freedom, 2.5);
    const double doubtful = chi_squared_limit(d_freedom, 4);
    return std::clamp((doubtful - solution.misfit) / (doubtful - sure), 0.0, 1.0);
}

double Fitting::noise_scale(const Solution& solution) const {
    return is_good(solution) ? 1 : solution.misfit / d_freedom;
}

double Fitting::share_left(const Solution& solution) const {
    return solution.misfit / d_signals.data.squaredNorm();
}

Peaks Fitting::peaks(const GridValues& scan, int most) const {
    Peaks found = d_setting.steering->peaks(scan, most);
    if (found.values.size() == 0)
        throw std::runtime_error("a scan has no peak");
    return found;
}

MatrixXcd Fitting::scan_data() const {
    return d_scan_weights.asDiagonal() * d_signals.data;
}

GridValues Fitting::spectrum() const {
    MatrixXcd data = scan_data();
    if (d_is_joint)
        return scan_gains(*d_setting.steering, orthonormalise(data).basis, data.leftCols(0));
    for (int site = 0; site < manifold().sites(); ++site)
        for (Eigen::Index signal = 0; signal < data.cols(); ++signal) {
            auto own = data.col(signal).segment(manifold().first(site), manifold().size(site));
            own /= std::sqrt(own.squaredNorm() + 30);
        }
    return scan_sites(*d_setting.steering, data, no_points());
}

GridValues Fitting::scan_beside(const Points& points) const {
    return scan_sites(*d_setting.steering, scan_data(), points);
}

GridValues Fitting::scan_after(const Points& points) const {
    if (!d_is_joint || d_signals.rank() <= points.rows())
        return scan_beside(points);
    MatrixXcd known(manifold().channels(), 0);
    if (points.rows() > 0)
        known = d_scan_weights.asDiagonal() * d_likelihood.columns(fit(points));
    return scan_gains(*d_setting.steering, scan_data(), known);
}

GridValues Fitting::scan_instead(const Solution& solution, int source,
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
