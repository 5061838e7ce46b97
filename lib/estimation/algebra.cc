// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/algebra.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>

namespace gr::directloc {

Eigensystem eigensystem(const MatrixXcd& hermitian) {
    // Reduce to a real tridiagonal matrix first, since QR iterations are faster in real arithmetic.
    const Eigen::Index size = hermitian.rows();
    if (size == 1)
        return {hermitian.diagonal().real(), MatrixXcd::Ones(1, 1)};
    const double largest = hermitian.diagonal().real().cwiseAbs().maxCoeff();
    const double scale = largest > 0 ? largest : 1.0;
    const Eigen::Tridiagonalization<MatrixXcd> reduced(hermitian / scale);
    Eigen::SelfAdjointEigenSolver<MatrixXd> solver;
    solver.computeFromTridiagonal(VectorXd(reduced.diagonal()), VectorXd(reduced.subDiagonal()));
    const MatrixXcd reflections = reduced.matrixQ();
    const MatrixXd rotations = solver.eigenvectors().rowwise().reverse();
    return {solver.eigenvalues().reverse() * scale, reflections * rotations};
}

std::optional<MatrixXd> solve_positive(const MatrixXd& positive, const MatrixXd& right) {
    const Eigen::LLT<MatrixXd> factors(positive);
    if (factors.info() != Eigen::Success)
        return std::nullopt;
    MatrixXd solution = factors.solve(right);
    if (!solution.allFinite())
        return std::nullopt;
    return solution;
}

MatrixXd inverse_of(const MatrixXd& matrix) {
    if (matrix.rows() == 1)
        return matrix.cwiseInverse();
    if (matrix.rows() == 2)
        return Eigen::Matrix2d(matrix).inverse();
    return matrix.inverse();
}

MatrixXcd inverse_cholesky(const MatrixXcd& positive, double ridge) {
    // Cholesky by hand: the matrices are tiny, and a pivot that rounds below zero must not fail.
    const Eigen::Index size = positive.rows();
    MatrixXcd root = MatrixXcd::Zero(size, size);
    VectorXcd overlap(size);
    for (Eigen::Index row = 0; row < size; ++row) {
        overlap.head(row) = root.topLeftCorner(row, row).lazyProduct(positive.col(row).head(row));
        const double pivot = positive(row, row).real() - overlap.head(row).squaredNorm();
        const double scale = 1 / std::sqrt(std::max(pivot, 0.0) + ridge);
        for (Eigen::Index column = 0; column < row; ++column)
            root(row, column) = -scale * overlap.head(row).dot(root.col(column).head(row));
        root(row, row) = scale;
    }
    return root;
}

bool is_covariance(const MatrixXcd& matrix) {
    constexpr double tolerance = 1e-3;
    if (!matrix.allFinite() || matrix.diagonal().real().minCoeff() <= 0)
        return false;
    const VectorXd scale = matrix.diagonal().real().cwiseSqrt().cwiseInverse();
    MatrixXcd coherence = scale.asDiagonal() * matrix * scale.asDiagonal();
    double size = 0, asymmetry = 0;
    for (Eigen::Index column = 0; column < coherence.cols(); ++column)
        for (Eigen::Index row = 0; row < coherence.rows(); ++row) {
            size += std::norm(coherence(row, column));
            asymmetry += std::norm(coherence(row, column) - std::conj(coherence(column, row)));
        }
    // A size that overflows would pass any comparison.
    if (!std::isfinite(size) || asymmetry > tolerance * tolerance * size)
        return false;
    coherence.diagonal().array() += tolerance;
    return Eigen::LLT<MatrixXcd>(coherence).info() == Eigen::Success;
}

Orthonormal orthonormalise(const MatrixXcd& columns) {
    constexpr double min_independent_fraction = 1e-6;
    MatrixXcd basis = columns;
    MatrixXcd weights = MatrixXcd::Identity(columns.cols(), columns.cols());
    Eigen::Index rank = 0;
    for (Eigen::Index column = 0; column < columns.cols(); ++column) {
        const double before = basis.col(column).norm();
        for (Eigen::Index earlier = 0; earlier < rank; ++earlier) {
            const Complex overlap = basis.col(earlier).dot(basis.col(column));
            basis.col(column) -= overlap * basis.col(earlier);
            weights.col(column) -= overlap * weights.col(earlier);
        }
        const double after = basis.col(column).norm();
        if (after <= min_independent_fraction * before)
            continue;
        basis.col(rank) = basis.col(column) / after;
        weights.col(rank++) = weights.col(column) / after;
    }
    return {basis.leftCols(rank), weights.leftCols(rank)};
}

} // namespace gr::directloc
