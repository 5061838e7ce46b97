// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/unmixing.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {

namespace {

/// Another source's doubt is that of its wave, and about as much again from its unknown place.
constexpr double doubt_of_others = 2;
/// All ways to give the eigenvectors to the sources are tried, up to this many.
constexpr int most_assignments = 24;

/// How a wave misses its unit response, and how that changes as it takes in some of another wave.
struct Miss {
    Miss(const VectorXcd& response, const VectorXcd& wave, const VectorXcd& other) {
        const Complex gain = response.dot(wave) + 1e-100;
        now = wave / gain - response;
        slope = (other - wave * (response.dot(other) / gain)) / gain;
    }

    VectorXcd now, slope;
};

struct Unmixed {
    MatrixXcd waves;
    double residual;
};

double residual_of(const MatrixXcd& responses, const MatrixXcd& waves) {
    double sum = 0;
    for (Eigen::Index at = 0; at < waves.cols(); ++at)
        sum += 1 - std::norm(responses.col(at).dot(waves.col(at))) / waves.col(at).squaredNorm();
    return sum;
}

/// Jacobi rotations of pairs of waves, each a Gauss-Newton step.
Unmixed rotated(const MatrixXcd& responses, MatrixXcd waves) {
    double residual = residual_of(responses, waves);
    for (int sweep = 0; sweep < 8; ++sweep) {
        const double before = residual;
        for (Eigen::Index one = 0; one < waves.cols(); ++one)
            for (Eigen::Index other = 0; other < one; ++other) {
                const Miss first(responses.col(one), waves.col(one), waves.col(other));
                const Miss second(responses.col(other), waves.col(other), waves.col(one));
                Complex turn = (second.now.dot(second.slope) - first.slope.dot(first.now)) /
                               (first.slope.squaredNorm() + second.slope.squaredNorm() + 1e-100);
                for (int halving = 0; halving < 4; ++halving, turn /= 3) {
                    MatrixXcd trial = waves;
                    const double scale = 1 / std::sqrt(1 + std::norm(turn));
                    trial.col(one) = scale * (waves.col(one) + turn * waves.col(other));
                    trial.col(other) =
                        scale * (waves.col(other) - std::conj(turn) * waves.col(one));
                    if (const double left = residual_of(responses, trial); left < residual) {
                        waves = trial;
                        residual = left;
                        break;
                    }
                }
            }
        if (residual > 0.995 * before)
            break;
    }
    return {waves, residual};
}

} // namespace

void unmix(const MatrixXcd& heard, const MatrixXcd& responses, int source, bool uncorrelated,
           Wave& wave) {
    const Orthonormal subspace = orthonormalise(heard);
    const MatrixXcd units = responses.colwise().normalized();
    MatrixXcd others = subspace.basis.lazyProduct(inner(subspace.basis, units));
    others.col(source).setZero();
    wave.signals = subspace.basis;
    wave.shared = orthonormalise(others).basis;

    if (uncorrelated) {
        std::vector<int> order(heard.cols());
        std::iota(order.begin(), order.end(), 0);
        std::vector<Unmixed> tried;
        do
            tried.push_back(rotated(units, heard(Eigen::all, order)));
        while (std::next_permutation(order.begin(), order.end()) &&
               tried.size() < most_assignments);
        const Unmixed& best = *std::min_element(
            tried.begin(), tried.end(), [](auto& a, auto& b) { return a.residual < b.residual; });

        // The wave as the other sources would have it, and how freely it may take in each of
        // theirs.
        MatrixXcd waves(heard.rows(), heard.cols());
        VectorXd freedom = VectorXd::Ones(heard.cols());
        waves.col(0) = best.waves.col(source);
        for (Eigen::Index other = 0, at = 1; other < heard.cols(); ++other) {
            if (other == source)
                continue;
            const Miss own(units.col(source), best.waves.col(source), best.waves.col(other));
            const Miss theirs(units.col(other), best.waves.col(other), best.waves.col(source));
            const double held = theirs.slope.squaredNorm() + 1e-100;
            waves.col(0) += theirs.now.dot(theirs.slope) / held * best.waves.col(other);
            waves.col(at) = best.waves.col(other);
            freedom[at++] = 1 - held / (held + doubt_of_others * own.slope.squaredNorm());
        }
        // Another assignment that fits nearly as well takes that certainty away.
        const double variance =
            best.residual / static_cast<double>(heard.size() - 2 * heard.cols() + 1) + 1e-30;
        double doubt = 0;
        for (const Unmixed& each : tried)
            if ((each.waves.colwise().squaredNorm().array() /
                 best.waves.colwise().squaredNorm().array())
                    .log()
                    .abs()
                    .maxCoeff() > 0.5)
                doubt = std::max(doubt, std::exp((best.residual - each.residual) / variance));
        freedom.array() += (1 - freedom.array()) * doubt / (1 + doubt);
        if (const MatrixXcd basis = orthonormalise(waves).basis; basis.cols() == heard.cols()) {
            wave.signals = basis * freedom.cwiseSqrt().asDiagonal();
            wave.shared *= std::sqrt(freedom.tail(heard.cols() - 1).maxCoeff());
        }
    }
    const VectorXd variances = 2 * subspace.weights.colwise().squaredNorm();
    wave.noises =
        inner(wave.signals.colwise().normalized(), subspace.basis).cwiseAbs2() * variances;
}

} // namespace gr::directloc
