// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/criterion.h"

namespace gr::directloc {

namespace {

/// The span of one site's steering vectors towards the points.
struct SiteSpan {
    Orthonormal span;
    /// The derivatives of the steering vectors: a column for each point and axis.
    MatrixXcd slopes;
};

SiteSpan span_of(const Manifold& manifold, int site, const Points& points) {
    MatrixXcd responses(manifold.size(site), points.rows());
    MatrixXcd slopes(manifold.size(site), points.size());
    for (Eigen::Index index = 0; index < points.rows(); ++index)
        manifold.respond(site, points.row(index).transpose(), 0, responses.col(index).data(),
                         slopes.col(index * points.cols()).data());
    return {orthonormalise(responses), slopes};
}

/// The criterion over the sites [begin, end). Adds its derivative by each coordinate to `gradient`.
double add_sites(const Manifold& manifold, const Criterion& criterion, const Points& points,
                 int begin, int end, MatrixXd& gradient) {
    const int top = manifold.first(begin), rows = manifold.first(end) - top;
    std::vector<SiteSpan> sites;
    Eigen::Index rank = 0;
    for (int site = begin; site < end; ++site)
        rank += sites.emplace_back(span_of(manifold, site, points)).span.basis.cols();
    if (rank == 0)
        return 0;
    const auto for_each_site = [&](const auto& visit) {
        Eigen::Index column = 0;
        for (int site = begin; site < end; ++site) {
            visit(sites[site - begin], manifold.first(site) - top, column);
            column += sites[site - begin].span.basis.cols();
        }
    };

    MatrixXcd basis = MatrixXcd::Zero(rows, rank), applied(rows, rank), reduced(rank, rank);
    for_each_site([&](const SiteSpan& site, int row, Eigen::Index column) {
        const MatrixXcd& site_basis = site.span.basis;
        basis.block(row, column, site_basis.rows(), site_basis.cols()) = site_basis;
        applied.middleCols(column, site_basis.cols()) =
            criterion.matrix.block(top, top + row, rows, site_basis.rows()).lazyProduct(site_basis);
    });
    for_each_site([&](const SiteSpan& site, int row, Eigen::Index column) {
        const MatrixXcd& site_basis = site.span.basis;
        reduced.middleRows(column, site_basis.cols()) =
            inner(site_basis, applied.middleRows(row, site_basis.rows()));
    });

    double value = 0;
    MatrixXcd gradient_by_basis; // the derivative by the basis's conjugate
    if (criterion.signals.cols() == 0) {
        const Eigensystem system = eigensystem(reduced);
        const Eigen::Index count = std::min<Eigen::Index>(criterion.count, rank);
        const MatrixXcd strongest = system.vectors.leftCols(count);
        value = system.values.head(count).sum();
        gradient_by_basis =
            MatrixXcd(applied.lazyProduct(strongest)).lazyProduct(strongest.adjoint());
    } else {
        const MatrixXcd signals = criterion.signals.middleRows(top, rows);
        const MatrixXcd coefficients = inner(basis, signals),
                        weighted = inner(coefficients, reduced);
        value = weighted.lazyProduct(coefficients).trace().real();
        gradient_by_basis =
            MatrixXcd(applied.lazyProduct(coefficients)).lazyProduct(coefficients.adjoint()) +
            signals.lazyProduct(weighted);
    }

    // Only the part of a response's change that leaves the span moves the criterion.
    for_each_site([&](const SiteSpan& site, int row, Eigen::Index column) {
        const MatrixXcd& site_basis = site.span.basis;
        MatrixXcd orthogonal_part =
            gradient_by_basis.block(row, column, site_basis.rows(), site_basis.cols());
        orthogonal_part -= site_basis.lazyProduct(inner(site_basis, orthogonal_part));
        const MatrixXcd gradient_by_response =
            orthogonal_part.lazyProduct(site.span.weights.adjoint());
        for (Eigen::Index index = 0; index < points.rows(); ++index)
            for (Eigen::Index axis = 0; axis < points.cols(); ++axis)
                gradient(index, axis) += 2 * gradient_by_response.col(index)
                                                 .dot(site.slopes.col(index * points.cols() + axis))
                                                 .real();
    });
    return value;
}

/// The value, and its derivative by the free coordinates.
std::pair<double, VectorXd> value_and_gradient(const Manifold& manifold, const Criterion& criterion,
                                               const Points& points) {
    MatrixXd gradient = MatrixXd::Zero(points.rows(), points.cols());
    const int group_size = criterion.by_site ? 1 : manifold.sites();
    double value = 0;
    for (int site = 0; site < manifold.sites(); site += group_size)
        value += add_sites(manifold, criterion, points, site, site + group_size, gradient);
    return {value, gradient(Eigen::all, manifold.free_axes()).transpose().reshaped()};
}

} // namespace

double evaluate(const Manifold& manifold, const Criterion& criterion, const Points& points) {
    return value_and_gradient(manifold, criterion, points).first;
}

LocalMaximum climb(const Manifold& manifold, const Criterion& criterion, const Points& start,
                   int max_trials) {
    const Unknowns unknowns(manifold, start, 0);
    const std::vector<int>& axes = manifold.free_axes();
    // The optimiser asks for the cost of a point and then for its gradient, so the last is cached.
    VectorXd last_values;
    std::pair<double, VectorXd> last;
    const auto at = [&](const VectorXd& values) {
        if (last_values.size() == 0 || values != last_values)
            last = value_and_gradient(manifold, criterion, unknowns.points(last_values = values));
        return last;
    };
    const auto expand = [&](const VectorXd& values) {
        const auto [value, gradient] = at(values);
        // By forward differences of the analytic gradient.
        MatrixXd negative_hessian(values.size(), values.size());
        for (Eigen::Index index = 0; index < values.size(); ++index) {
            const double delta = 1e-4 * manifold.region().step[axes[index % axes.size()]];
            negative_hessian.col(index) =
                (gradient - at(values + delta * VectorXd::Unit(values.size(), index)).second) /
                delta;
        }
        return QuadraticModel{-value, gradient / 2,
                              (negative_hessian + negative_hessian.transpose()) / 4};
    };
    const auto cost = [&](const VectorXd& values) { return -at(values).first; };
    const double tolerance = 1e-10 * std::abs(cost(unknowns.start));
    const Minimum best = unknowns.minimise(expand, cost, tolerance, cost_rounding, max_trials);
    return {unknowns.points(best.values), -cost(best.values), best.converged};
}

} // namespace gr::directloc
