// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/likelihood.h"

#include "estimation/misfit.h"

namespace gr::directloc {

namespace {

/// A source's gains are defined only up to a common factor, so the curvature is singular. A small
/// ridge makes it invertible.
void regularise_gains(const Misfit& misfit, MatrixXd& curvature) {
    auto gains =
        curvature.diagonal().segment(misfit.first_gain(), misfit.unknowns() - misfit.first_gain());
    if (gains.size() > 0)
        gains.array() += 1e-9 * gains.array().abs() + 1e-13 * gains.maxCoeff() + 1e-100;
}

/// The top left `count` by `count` block of the inverse. Rounding can make a singular information
/// matrix indefinite, so a growing ridge is added until it factorises.
MatrixXd invert(MatrixXd information, Eigen::Index count) {
    const Eigen::Index size = information.rows();
    const MatrixXd wanted = MatrixXd::Identity(size, count);
    double ridge = 1e-14 * information.diagonal().cwiseAbs().maxCoeff();
    for (int attempt = 0; attempt < 20; ++attempt, ridge *= 10) {
        if (const auto inverse = solve_positive(information, wanted))
            return inverse->topRows(count);
        information.diagonal().array() += ridge;
    }
    throw std::runtime_error("the information matrix is not finite");
}

} // namespace

Likelihood::Likelihood(const Manifold& manifold, Observation observation)
    : d_manifold(manifold), d_observation(std::move(observation)) {}

VectorXd Likelihood::energies() const {
    VectorXd energies(d_manifold.sites());
    for (int site = 0; site < d_manifold.sites(); ++site)
        energies[site] = d_observation.data.front()
                             .middleRows(d_manifold.first(site), d_manifold.size(site))
                             .squaredNorm();
    return energies;
}

double Likelihood::degrees_of_freedom(int sources) const {
    const MatrixXcd& data = d_observation.data.front();
    if (d_observation.joint)
        return std::max(2.0 * static_cast<double>(data.size() -
                                                  sources * (data.cols() + d_manifold.sites() - 1)),
                        0.0);
    double sum = 0;
    for (int site = 0; site < d_manifold.sites(); ++site) {
        const auto site_data = data.middleRows(d_manifold.first(site), d_manifold.size(site));
        const auto signals =
            static_cast<double>((site_data.colwise().squaredNorm().array() > 0).count());
        sum += 2 * signals * std::max(d_manifold.size(site) - sources, 0);
    }
    return sum;
}

VectorXd Likelihood::scan_weights() const {
    constexpr double saturating_energy = 300; // per channel; louder sites all weigh alike
    const VectorXd site_energies = energies();
    VectorXd weights = d_observation.whitening.cwiseInverse();
    for (int site = 0; site < d_manifold.sites(); ++site)
        weights.segment(d_manifold.first(site), d_manifold.size(site)) /=
            std::sqrt(1 + site_energies[site] / (saturating_energy * d_manifold.size(site)));
    return weights;
}

Solution Likelihood::complete(Solution solution) const {
    const int sites = d_manifold.sites();
    if (solution.site_errors.size() == 0)
        solution.site_errors = MatrixXd::Zero(sites, Misfit::errors_per_site);
    if (solution.site_weights.size() == 0)
        solution.site_weights = VectorXd::Ones(sites);
    if (!d_observation.joint)
        solution.gains.resize(0, 0);
    else if (solution.gains.size() == 0)
        solution.gains = initial_gains(solution);
    return solution;
}

Solution Likelihood::fit(Solution start, double margin, int max_trials) const {
    start = complete(std::move(start));
    const Misfit misfit(d_manifold, d_observation, static_cast<int>(start.points.rows()));
    Unknowns unknowns(d_manifold, start.points, misfit.unknowns() - misfit.coordinates(), margin);
    misfit.pack(start, unknowns.start);
    Solution& trial = start;
    const auto load = [&](const VectorXd& values) -> Solution& {
        trial.points = unknowns.points(values);
        misfit.unpack(values, trial);
        return trial;
    };
    const auto expand = [&](const VectorXd& values) {
        QuadraticModel expansion = misfit.expand(load(values));
        regularise_gains(misfit, expansion.curvature);
        return expansion;
    };
    const auto cost = [&](const VectorXd& values) {
        misfit.measure(load(values));
        return trial.misfit;
    };
    constexpr double tolerance = 1e-3;          // of chi-squared: a step of 0.03 sigma
    constexpr double relative_tolerance = 1e-5; // for a misfit far above the noise's
    const Minimum minimum =
        unknowns.minimise(expand, cost, tolerance, relative_tolerance, max_trials);
    cost(minimum.values);
    trial.converged = minimum.converged;
    return trial;
}

MatrixXd Likelihood::covariance(const Solution& solution) const {
    const Misfit misfit(d_manifold, d_observation, static_cast<int>(solution.points.rows()));
    Solution measured = solution;
    QuadraticModel expansion = misfit.expand(measured);
    MatrixXd& information = expansion.curvature;
    regularise_gains(misfit, information);

    // A weak prior, with a sigma of the region's size, bounds the variance where the data do not.
    const Region& region = d_manifold.region();
    const std::vector<int>& axes = d_manifold.free_axes();
    for (int at = 0; at < misfit.coordinates(); ++at) {
        const int axis = axes[at % axes.size()];
        information(at, at) += std::pow(region.high[axis] - region.low[axis], -2);
    }
    return invert(information, misfit.coordinates());
}

MatrixXcd Likelihood::whitened_responses(int site, const Points& points) const {
    return d_observation.whitening.segment(d_manifold.first(site), d_manifold.size(site))
               .asDiagonal() *
           d_manifold.responses(site, points);
}

MatrixXcd Likelihood::columns(const Solution& solution, int band) const {
    return Misfit(d_manifold, d_observation, static_cast<int>(solution.points.rows()))
        .columns(solution, band);
}

MatrixXcd Likelihood::initial_gains(const Solution& start) const {
    const int sites = d_manifold.sites(), sources = static_cast<int>(start.points.rows());
    MatrixXcd data = d_observation.data.front();
    std::vector<MatrixXcd> responses;
    for (int site = 0; site < sites; ++site) {
        responses.push_back(whitened_responses(site, start.points));
        data.middleRows(d_manifold.first(site), d_manifold.size(site)) *= start.site_weights[site];
    }

    // Two guesses are made, and the one that fits better wins. The first suits correlated signals:
    // separate the sources at each site, and take the dominant singular vector across the sites.
    std::vector<MatrixXcd> separated(sources, MatrixXcd(sites, data.cols()));
    for (int site = 0; site < sites; ++site) {
        const MatrixXcd gram = inner(responses[site], responses[site]);
        const MatrixXcd root = inverse_cholesky(gram, 1e-5 * gram.trace().real() + 1e-100);
        const MatrixXcd beams =
            inner(responses[site], data.middleRows(d_manifold.first(site), d_manifold.size(site)));
        const MatrixXcd signals = inner(root, MatrixXcd(root.lazyProduct(beams)));
        for (int source = 0; source < sources; ++source)
            separated[source].row(site) = signals.row(source);
    }
    Solution correlated = start, independent = start;
    correlated.gains = independent.gains = MatrixXcd(sites, sources);
    const auto strongest = [](const MatrixXcd& rows) -> VectorXcd {
        return (rows * eigensystem(inner(rows, rows)).vectors.col(0)).normalized();
    };
    for (int source = 0; source < sources; ++source)
        correlated.gains.col(source) = strongest(separated[source]);

    // The second suits independent signals: the gains that maximise MUSIC's criterion, for each
    // source in turn, after projecting out the earlier ones.
    MatrixXcd subspace = orthonormalise(data).basis;
    MatrixXcd known(data.rows(), 0);
    if (subspace.cols() < sources)
        return correlated.gains;
    for (int source = 0; source < sources; ++source) {
        MatrixXcd steering = MatrixXcd::Zero(data.rows(), sites);
        for (int site = 0; site < sites; ++site)
            steering.col(site).segment(d_manifold.first(site), d_manifold.size(site)) =
                responses[site].col(source);
        steering -= known.lazyProduct(inner(known, steering));
        const MatrixXcd gram = inner(steering, steering);
        const MatrixXcd root = inverse_cholesky(gram, 1e-5 * gram.trace().real() + 1e-100);
        const VectorXcd gains = inner(root, strongest(root.lazyProduct(inner(steering, subspace))));
        independent.gains.col(source) = gains.normalized();
        known.conservativeResize(Eigen::NoChange, source + 1);
        known.col(source) = (steering * gains).normalized();
    }

    const Misfit misfit(d_manifold, d_observation, sources);
    misfit.measure(correlated);
    misfit.measure(independent);
    return independent.misfit < correlated.misfit ? independent.gains : correlated.gains;
}

} // namespace gr::directloc
