// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/unmixing.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {

namespace {

/// Another source's error variance, relative to that of its signature alone: its unknown position
/// adds about as much again.
constexpr double variance_of_others = 2;
/// At most this many assignments of eigenvectors to sources are tried as starts.
constexpr int max_assignments = 24;

/// The error s / (a^H s) - a of a signature s against a unit steering vector a, and its derivative
/// by t as s becomes s + t `other`.
struct Mismatch {
    Mismatch(const VectorXcd& response, const VectorXcd& signature, const VectorXcd& other) {
        const Complex gain = response.dot(signature) + 1e-100;
        error = signature / gain - response;
        slope = (other - signature * (response.dot(other) / gain)) / gain;
    }

    VectorXcd error, slope;
};

/// A signature for each source, and the sum of their residuals against the steering vectors.
struct Unmixed {
    MatrixXcd signatures;
    double residual;
    bool converged;
};

double residual_of(const MatrixXcd& responses, const MatrixXcd& signatures) {
    double sum = 0;
    for (Eigen::Index at = 0; at < signatures.cols(); ++at)
        sum += 1 - std::norm(responses.col(at).dot(signatures.col(at))) /
                       signatures.col(at).squaredNorm();
    return sum;
}

/// Finds the unitary mix of the signatures that best matches the steering vectors, by Jacobi
/// rotations of pairs. Each rotation is a Gauss-Newton step.
Unmixed rotated(const MatrixXcd& responses, MatrixXcd signatures) {
    double residual = residual_of(responses, signatures);
    constexpr int max_sweeps = 100;
    for (int sweep = 0; sweep < max_sweeps; ++sweep) {
        const double before = residual;
        for (Eigen::Index one = 0; one < signatures.cols(); ++one)
            for (Eigen::Index other = 0; other < one; ++other) {
                const Mismatch first(responses.col(one), signatures.col(one),
                                     signatures.col(other));
                const Mismatch second(responses.col(other), signatures.col(other),
                                      signatures.col(one));
                Complex rotation =
                    (second.error.dot(second.slope) - first.slope.dot(first.error)) /
                    (first.slope.squaredNorm() + second.slope.squaredNorm() + 1e-100);
                for (int attempt = 0; attempt < 4; ++attempt, rotation /= 3) {
                    MatrixXcd trial = signatures;
                    const double scale = 1 / std::sqrt(1 + std::norm(rotation));
                    trial.col(one) =
                        scale * (signatures.col(one) + rotation * signatures.col(other));
                    trial.col(other) =
                        scale * (signatures.col(other) - std::conj(rotation) * signatures.col(one));
                    if (const double trial_residual = residual_of(responses, trial);
                        trial_residual < residual) {
                        signatures = trial;
                        residual = trial_residual;
                        break;
                    }
                }
            }
        // The residual is a difference from 1, so rounding leaves about 1e-15 of it.
        if (before - residual < 0.005 * before + 1e-14)
            return {signatures, residual, true};
    }
    return {signatures, residual, false};
}

} // namespace

void unmix(const MatrixXcd& eigenvectors, const MatrixXcd& responses, int source, bool uncorrelated,
           SpatialSignature& signature) {
    const Orthonormal subspace = orthonormalise(eigenvectors);
    const MatrixXcd units = responses.colwise().normalized();
    MatrixXcd others = subspace.basis.lazyProduct(inner(subspace.basis, units));
    others.col(source).setZero();
    signature.signals = subspace.basis;
    signature.shared = orthonormalise(others).basis;

    if (uncorrelated) {
        std::vector<int> order(eigenvectors.cols());
        std::iota(order.begin(), order.end(), 0);
        std::vector<Unmixed> tried;
        do
            tried.push_back(rotated(units, eigenvectors(Eigen::all, order)));
        while (std::next_permutation(order.begin(), order.end()) && tried.size() < max_assignments);
        const Unmixed& best = *std::min_element(
            tried.begin(), tried.end(), [](auto& a, auto& b) { return a.residual < b.residual; });

        // Column 0 is this source's signature, rotated so that the other sources fit best. `slack`,
        // from 0 to 1, is how far each other signature may still be mixed into it.
        MatrixXcd signatures(eigenvectors.rows(), eigenvectors.cols());
        VectorXd slack = VectorXd::Ones(eigenvectors.cols());
        signatures.col(0) = best.signatures.col(source);
        for (Eigen::Index other = 0, at = 1; other < eigenvectors.cols(); ++other) {
            if (other == source)
                continue;
            const Mismatch own(units.col(source), best.signatures.col(source),
                               best.signatures.col(other));
            const Mismatch theirs(units.col(other), best.signatures.col(other),
                                  best.signatures.col(source));
            const double stiffness = theirs.slope.squaredNorm() + 1e-100;
            signatures.col(0) +=
                theirs.error.dot(theirs.slope) / stiffness * best.signatures.col(other);
            signatures.col(at) = best.signatures.col(other);
            slack[at++] =
                1 - stiffness / (stiffness + variance_of_others * own.slope.squaredNorm());
        }
        // If a different assignment fits nearly as well, the mix is uncertain, and the slack grows.
        const double variance =
            best.residual / static_cast<double>(eigenvectors.size() - 2 * eigenvectors.cols() + 1) +
            1e-30;
        double rival_odds = 0;
        for (const Unmixed& each : tried)
            if ((each.signatures.colwise().squaredNorm().array() /
                 best.signatures.colwise().squaredNorm().array())
                    .log()
                    .abs()
                    .maxCoeff() > 0.5)
                rival_odds =
                    std::max(rival_odds, std::exp((best.residual - each.residual) / variance));
        slack.array() += (1 - slack.array()) * rival_odds / (1 + rival_odds);
        // If the rotations did not converge, the whole subspace stands, which assumes less.
        if (const MatrixXcd basis = orthonormalise(signatures).basis;
            best.converged && basis.cols() == eigenvectors.cols()) {
            signature.signals = basis * slack.cwiseSqrt().asDiagonal();
            signature.shared *= std::sqrt(slack.tail(eigenvectors.cols() - 1).maxCoeff());
        }
    }
    const VectorXd variances = 2 * subspace.weights.colwise().squaredNorm();
    signature.noises =
        inner(signature.signals.colwise().normalized(), subspace.basis).cwiseAbs2() * variances;
}

} // namespace gr::directloc
