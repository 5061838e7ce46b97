// SPDX-License-Identifier: GPL-3.0-or-later
// Separates the sources of a fit: the power and the spatial signature of each at each site.
#include "estimation/likelihood.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// The T that minimises |data - columns T|^2, with a ridge as large as the relative misfit. Columns
/// too close to tell apart then share a signal, rather than cancel with huge ones.
MatrixXcd least_squares_signals(const MatrixXcd& data, const MatrixXcd& columns) {
    const MatrixXcd gram = inner(columns, columns), beams = inner(columns, data);
    const double size = gram.diagonal().real().mean() + 1e-100;
    const auto solve = [&](double ridge) {
        const MatrixXcd root = inverse_cholesky(gram, ridge * size);
        return inner(root, MatrixXcd(root.lazyProduct(beams)));
    };
    const double residual = (data - columns.lazyProduct(solve(1e-11))).squaredNorm();
    return solve(std::clamp(residual / (data.squaredNorm() + 1e-100), 1e-9, 0.02));
}

/// The leading non-zero columns, and at most `size` of them.
MatrixXcd signal_columns(const MatrixXcd& data, Eigen::Index size) {
    Eigen::Index count = 0;
    while (count < std::min(size, data.cols()) && data.col(count).squaredNorm() > 0)
        ++count;
    return data.leftCols(count);
}

/// Stores `wave` at unit norm. `energy` is its squared norm, in units of the noise variance of a
/// real or imaginary part.
void set_vector(SpatialSignature& signature, const VectorXcd& wave, double energy) {
    if (!(energy > 1e-6))
        return;
    signature.vector = wave.normalized();
    signature.noise = 2 / energy;
}

} // namespace

MatrixXd Likelihood::powers(const Solution& solution, const MatrixXcd& signals) const {
    MatrixXcd steering = columns(solution);
    const int sites = d_manifold.sites(), group_size = d_observation.joint ? sites : 1;
    MatrixXcd weighted = signals;
    for (int site = 0; site < sites && d_observation.joint; ++site)
        weighted.middleRows(d_manifold.first(site), d_manifold.size(site)) *=
            solution.site_weights[site];
    steering.colwise().normalize();
    MatrixXd powers(sites, steering.cols());
    for (int begin = 0; begin < sites; begin += group_size) {
        const int top = d_manifold.first(begin), rows = d_manifold.first(begin + group_size) - top;
        const VectorXd strengths =
            least_squares_signals(weighted.middleRows(top, rows), steering.middleRows(top, rows))
                .rowwise()
                .squaredNorm();
        for (int site = begin; site < begin + group_size; ++site) {
            const double weight = d_observation.joint ? solution.site_weights[site] : 1;
            powers.row(site) = steering.middleRows(d_manifold.first(site), d_manifold.size(site))
                                   .colwise()
                                   .squaredNorm()
                                   .cwiseProduct(strengths.transpose()) /
                               (weight * weight);
        }
    }
    return powers;
}

std::vector<SpatialSignature> Likelihood::signatures(const Solution& solution, int source) const {
    const MatrixXcd& data = d_observation.data.front();
    const MatrixXcd steering = columns(solution);
    const Eigen::Index sources = steering.cols();

    // With a common clock, the joint fit gives the linear combination of the eigenvectors that
    // holds this source alone: its column of the pseudo-inverse of T.
    VectorXcd combination;
    if (d_observation.joint && data.cols() >= sources) {
        MatrixXcd weighted = data;
        for (int site = 0; site < d_manifold.sites(); ++site)
            weighted.middleRows(d_manifold.first(site), d_manifold.size(site)) *=
                solution.site_weights[site];
        const MatrixXcd signals = least_squares_signals(weighted, steering);
        const MatrixXcd gram = signals.lazyProduct(signals.adjoint());
        const MatrixXcd root = inverse_cholesky(gram, 1e-12 * gram.trace().real() + 1e-100);
        combination = inner(signals, inner(root, root.col(source)));
    }

    std::vector<SpatialSignature> signatures(d_manifold.sites());
    for (int site = 0; site < d_manifold.sites(); ++site) {
        const int top = d_manifold.first(site), size = d_manifold.size(site);
        SpatialSignature& signature = signatures[site];
        signature.whitening = d_observation.whitening.segment(top, size);
        if (combination.size() > 0) {
            const VectorXcd measured = data.middleRows(top, size).lazyProduct(combination);
            set_vector(signature, measured, measured.squaredNorm() / combination.squaredNorm());
            continue;
        }
        MatrixXcd others = steering.middleRows(top, size);
        others.col(source).setZero();
        MatrixXcd site_data = signal_columns(data.middleRows(top, size), sources);
        if (site_data.cols() > 0) {
            signature.cancelled = orthonormalise(others).basis;
            site_data -= signature.cancelled.lazyProduct(inner(signature.cancelled, site_data));
            const VectorXcd wave =
                site_data.lazyProduct(eigensystem(inner(site_data, site_data)).vectors.col(0));
            set_vector(signature, wave, wave.squaredNorm());
        }
    }
    return signatures;
}

} // namespace gr::directloc
