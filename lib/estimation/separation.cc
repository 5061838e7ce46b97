// SPDX-License-Identifier: GPL-3.0-or-later
// What a solution says of each site: the power of each source there, and its wave.
#include "estimation/likelihood.h"
#include "posterior/unmixing.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// The signals T for which columns T is nearest the data. Columns closer together than the misfit
/// can tell apart share their signal, rather than cancel with huge ones.
MatrixXcd signals_in(const MatrixXcd& data, const MatrixXcd& columns) {
    const MatrixXcd gram = inner(columns, columns), beams = inner(columns, data);
    const double size = gram.diagonal().real().mean() + 1e-100;
    const auto solve = [&](double ridge) {
        const MatrixXcd root = inverse_root(gram, ridge * size);
        return inner(root, MatrixXcd(root.lazyProduct(beams)));
    };
    const double left = (data - columns.lazyProduct(solve(1e-11))).squaredNorm();
    return solve(std::clamp(left / (data.squaredNorm() + 1e-100), 1e-9, 0.02));
}

/// Columns that hold a signal. `size` is the most that are kept.
MatrixXcd heard_columns(const MatrixXcd& data, Eigen::Index size) {
    Eigen::Index count = 0;
    while (count < std::min(size, data.cols()) && data.col(count).squaredNorm() > 0)
        ++count;
    return data.leftCols(count);
}

/// `energy` is over the variance of the noise in each real part.
void set_signals(Wave& wave, const MatrixXcd& signals, double energy) {
    if (!(energy > 1e-6))
        return;
    wave.signals = signals / signals.norm();
    wave.noises = VectorXd::Constant(signals.cols(), 2 / energy);
}

} // namespace

MatrixXd Likelihood::powers(const Solution& solution, const MatrixXcd& signals) const {
    MatrixXcd all = columns(solution);
    const int sites = d_manifold.sites(), together = d_observation.joint ? sites : 1;
    MatrixXcd weighted = signals;
    for (int site = 0; site < sites && d_observation.joint; ++site)
        weighted.middleRows(d_manifold.first(site), d_manifold.size(site)) *=
            solution.site_weights[site];
    all.colwise().normalize();
    MatrixXd powers(sites, all.cols());
    for (int begin = 0; begin < sites; begin += together) {
        const int top = d_manifold.first(begin), rows = d_manifold.first(begin + together) - top;
        const VectorXd strengths =
            signals_in(weighted.middleRows(top, rows), all.middleRows(top, rows))
                .rowwise()
                .squaredNorm();
        for (int site = begin; site < begin + together; ++site) {
            const double weight = d_observation.joint ? solution.site_weights[site] : 1;
            powers.row(site) = all.middleRows(d_manifold.first(site), d_manifold.size(site))
                                   .colwise()
                                   .squaredNorm()
                                   .cwiseProduct(strengths.transpose()) /
                               (weight * weight);
        }
    }
    return powers;
}

std::vector<Wave> Likelihood::waves(const Solution& solution, int source, const MatrixXcd& data,
                                    bool uncorrelated) const {
    const MatrixXcd all = columns(solution);
    const Eigen::Index sources = all.cols();

    // With a common clock, all sites together tell which blend of the signals is this source.
    VectorXcd blend;
    const VectorXd energies = data.colwise().squaredNorm().array() + 1e-100;
    if (d_observation.joint && data.cols() >= sources) {
        MatrixXcd weighted = d_observation.data.front();
        for (int site = 0; site < d_manifold.sites(); ++site)
            weighted.middleRows(d_manifold.first(site), d_manifold.size(site)) *=
                solution.site_weights[site];
        const MatrixXcd signals = signals_in(weighted, all);
        const MatrixXcd gram = signals.lazyProduct(signals.adjoint());
        const MatrixXcd root = inverse_root(gram, 1e-12 * gram.trace().real() + 1e-100);
        const VectorXd fitted = d_observation.data.front().colwise().squaredNorm();
        blend = inner(signals, inner(root, root.col(source)));
        blend.array() *= (fitted.array() / energies.array()).sqrt();
    }

    std::vector<Wave> waves(d_manifold.sites());
    for (int site = 0; site < d_manifold.sites(); ++site) {
        const int top = d_manifold.first(site), size = d_manifold.size(site);
        Wave& wave = waves[site];
        wave.whitening = d_observation.whitening.segment(top, size);
        wave.signals.resize(size, 0);
        if (blend.size() > 0) {
            const VectorXcd measured = data.middleRows(top, size).lazyProduct(blend);
            set_signals(wave, measured, measured.squaredNorm() / blend.squaredNorm());
            continue;
        }
        MatrixXcd others = all.middleRows(top, size);
        others.col(source).setZero();
        MatrixXcd heard = heard_columns(data.middleRows(top, size), sources);
        if (sources > 1 && !d_observation.joint && orthonormalise(heard).basis.cols() == sources) {
            unmix(heard, all.middleRows(top, size), source, uncorrelated, wave);
        } else if (heard.cols() > 0) {
            const double whole = heard.squaredNorm();
            wave.cancelled = orthonormalise(others).basis;
            heard -= wave.cancelled.lazyProduct(inner(wave.cancelled, heard));
            if (heard.cols() > 1)
                heard =
                    heard.lazyProduct(eigensystem(inner(heard, heard)).vectors.leftCols(1)).eval();
            set_signals(wave, heard, heard.squaredNorm());
            wave.exposure = whole / (heard.squaredNorm() + 1e-100);
        }
    }
    return waves;
}

} // namespace gr::directloc
