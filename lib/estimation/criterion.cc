// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/criterion.h"

#include "estimation/minimise.h"

namespace gr::directloc {

namespace {

struct SiteSpan {
    Orthonormal span;
    /// A column for each point and axis.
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

/// The criterion over the sites [begin, end). Adds its derivative by each coordinate to `slope`.
double add_sites(const Manifold& manifold, const Criterion& criterion, const Points& points,
                 int begin, int end, MatrixXd& slope) {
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
        const MatrixXcd& own = site.span.basis;
        basis.block(row, column, own.rows(), own.cols()) = own;
        applied.middleCols(column, own.cols()) =
            criterion.matrix.block(top, top + row, rows, own.rows()).lazyProduct(own);
    });
    for_each_site([&](const SiteSpan& site, int row, Eigen::Index column) {
        const MatrixXcd& own = site.span.basis;
        reduced.middleRows(column, own.cols()) = inner(own, applied.middleRows(row, own.rows()));
    });

    double value = 0;
    MatrixXcd by_basis; // the derivative by the basis's conjugate
    if (criterion.signals.cols() == 0) {
        const Eigensystem system = eigensystem(reduced);
        const Eigen::Index count = std::min<Eigen::Index>(criterion.count, rank);
        const MatrixXcd strongest = system.vectors.leftCols(count);
        value = system.values.head(count).sum();
        by_basis = MatrixXcd(applied.lazyProduct(strongest)).lazyProduct(strongest.adjoint());
    } else {
        const MatrixXcd signals = criterion.signals.middleRows(top, rows);
        const MatrixXcd seen = inner(basis, signals), weighed = inner(seen, reduced);
        value = weighed.lazyProduct(seen).trace().real();
        by_basis = MatrixXcd(applied.lazyProduct(seen)).lazyProduct(seen.adjoint()) +
                   signals.lazyProduct(weighed);
    }

    // Only the part of a response's change that leaves the span moves the criterion.
    for_each_site([&](const SiteSpan& site, int row, Eigen::Index column) {
        const MatrixXcd& own = site.span.basis;
        MatrixXcd outward = by_basis.block(row, column, own.rows(), own.cols());
        outward -= own.lazyProduct(inner(own, outward));
        const MatrixXcd by_response = outward.lazyProduct(site.span.weights.adjoint());
        for (Eigen::Index index = 0; index < points.rows(); ++index)
            for (Eigen::Index axis = 0; axis < points.cols(); ++axis)
                slope(index, axis) += 2 * by_response.col(index)
                                              .dot(site.slopes.col(index * points.cols() + axis))
                                              .real();
    });
    return value;
}

/// The value, and its derivative by the free coordinates.
std::pair<double, VectorXd> value_and_slope(const Manifold& manifold, const Criterion& criterion,
                                            const Points& points) {
    MatrixXd slope = MatrixXd::Zero(points.rows(), points.cols());
    const int together = criterion.by_site ? 1 : manifold.sites();
    double value = 0;
    for (int site = 0; site < manifold.sites(); site += together)
        value += add_sites(manifold, criterion, points, site, site + together, slope);
    return {value, slope(Eigen::all, manifold.free_axes()).transpose().reshaped()};
}

} // namespace

double evaluate(const Manifold& manifold, const Criterion& criterion, const Points& points) {
    return value_and_slope(manifold, criterion, points).first;
}

std::pair<Points, double> climb(const Manifold& manifold, const Criterion& criterion,
                                const Points& start) {
    const Unknowns unknowns(manifold, start, 0);
    const std::vector<int>& axes = manifold.free_axes();
    // The optimiser asks for the cost of a point and then for its expansion.
    VectorXd last_values;
    std::pair<double, VectorXd> last;
    const auto at = [&](const VectorXd& values) {
        if (last_values.size() == 0 || values != last_values)
            last = value_and_slope(manifold, criterion, unknowns.points(last_values = values));
        return last;
    };
    const auto expand = [&](const VectorXd& values) {
        const auto [value, slope] = at(values);
        MatrixXd bend(values.size(), values.size());
        for (Eigen::Index index = 0; index < values.size(); ++index) {
            const double nudge = 1e-4 * manifold.region().step[axes[index % axes.size()]];
            bend.col(index) =
                (slope - at(values + nudge * VectorXd::Unit(values.size(), index)).second) / nudge;
        }
        return Quadratic{-value, slope / 2, (bend + bend.transpose()) / 4};
    };
    const auto cost = [&](const VectorXd& values) { return -at(values).first; };
    const double tolerance = 1e-10 * std::abs(cost(unknowns.start));
    const VectorXd best = unknowns.minimise(expand, cost, tolerance);
    return {unknowns.points(best), -cost(best)};
}

} // namespace gr::directloc
