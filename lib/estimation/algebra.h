// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>
#include <complex>
#include <gnuradio/directloc/api.h>
#include <optional>

namespace gr::directloc {

using Complex = std::complex<double>;
using Eigen::MatrixXcd;
using Eigen::MatrixXd;
using Eigen::VectorXcd;
using Eigen::VectorXd;

constexpr double pi = 3.14159265358979323846;
constexpr double radians_per_degree = pi / 180;

/// Eigenvalues, largest first, and their eigenvectors.
struct Eigensystem {
    VectorXd values;
    MatrixXcd vectors;
};

DIRECTLOC_API Eigensystem eigensystem(const MatrixXcd& hermitian);

/// The solution of positive * x = right, or nothing if the matrix is not positive definite.
std::optional<MatrixXd> solve_positive(const MatrixXd& positive, const MatrixXd& right);

/// The inverse of a small matrix, in closed form up to 2 by 2.
MatrixXd inverse_of(const MatrixXd& matrix);

/// W with W^H W = inverse(positive), after adding `ridge` to the diagonal.
MatrixXcd inverse_cholesky(const MatrixXcd& positive, double ridge);

/// The result of Gram-Schmidt: basis = columns * weights is orthonormal. A column that the earlier
/// ones already span is skipped, so the basis may have fewer columns.
struct Orthonormal {
    MatrixXcd basis;
    MatrixXcd weights;
};

DIRECTLOC_API Orthonormal orthonormalise(const MatrixXcd& columns);

/// Whether a matrix is Hermitian and has no negative eigenvalue, to within single precision.
DIRECTLOC_API bool is_covariance(const MatrixXcd& matrix);

/// a^H b
template <typename A, typename B>
MatrixXcd inner(const A& a, const B& b) {
    return a.adjoint().lazyProduct(b);
}

} // namespace gr::directloc
