// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/scan.h"

#include "estimation/parallel.h"
#include "estimation/scan_plan.h"

namespace gr::directloc {

namespace {

Eigen::MatrixXcf to_float(const MatrixXcd& matrix) {
    return matrix.cast<std::complex<float>>();
}

/// Puts the fixed points in the plan, and returns their block-diagonal basis.
MatrixXcd hold_fixed(const Manifold& manifold, const Points& fixed, ScanPlan& plan) {
    MatrixXcd basis = MatrixXcd::Zero(manifold.channels(), manifold.sites() * fixed.rows());
    plan.fixed_edges = {0};
    for (int site = 0; site < manifold.sites(); ++site) {
        const MatrixXcd own = orthonormalise(manifold.responses(site, fixed)).basis;
        basis.block(manifold.first(site), plan.fixed_edges.back(), own.rows(), own.cols()) = own;
        plan.fixed.push_back(to_float(own));
        plan.fixed_edges.push_back(plan.fixed_edges.back() + static_cast<int>(own.cols()));
    }
    return basis.leftCols(plan.fixed_edges.back());
}

/// The scale that is divided out of a matrix, since the float kernels need entries of order one.
double size_of(const MatrixXcd& matrix) {
    return std::max(matrix.norm(), 1e-300);
}

GridValues run(const SteeringGrid& grid, const ScanPlan& plan, double scale, double cost_each) {
    GridValues values(grid.batches() * SteeringGrid::batch_size);
    parallel_for(grid.batches(), 4 * cost_each, grid.threads(),
                 [&](std::size_t begin, std::size_t end) {
                     scan_batches(grid, plan, begin, end, values.data());
                 });
    values.conservativeResize(grid.points());
    values *= static_cast<float>(scale);
    return values;
}

} // namespace

GridValues scan(const SteeringGrid& grid, const Criterion& criterion, const Points& fixed) {
    ScanPlan plan;
    const MatrixXcd basis = hold_fixed(grid.manifold(), fixed, plan);
    const double scale = size_of(criterion.matrix);
    const MatrixXcd matrix = criterion.matrix / scale, applied = matrix.lazyProduct(basis);
    plan.matrix = to_float(matrix);
    plan.matrix_fixed = to_float(applied);
    plan.fixed_matrix_fixed = to_float(inner(basis, applied));
    if (criterion.signals.cols() > 0) {
        plan.data = to_float(criterion.signals);
        plan.fixed_signals = to_float(inner(basis, criterion.signals));
    }
    plan.count = criterion.count;
    plan.by_site = criterion.by_site;
    const double share = criterion.by_site ? 1.0 / grid.manifold().sites() : 1.0;
    return run(grid, plan, scale, share * matrix.size() * (1 + fixed.rows()));
}

GridValues scan_sites(const SteeringGrid& grid, const MatrixXcd& data, const Points& fixed) {
    ScanPlan plan;
    plan.form = ScanPlan::Form::sites;
    const MatrixXcd basis = hold_fixed(grid.manifold(), fixed, plan);
    const MatrixXcd residual = data - basis.lazyProduct(inner(basis, data));
    const double scale = size_of(residual);
    plan.data = to_float(residual / scale);
    return run(grid, plan, scale * scale, data.rows() * (data.cols() + 2 * fixed.rows()));
}

GridValues scan_gains(const SteeringGrid& grid, const MatrixXcd& data, const MatrixXcd& known) {
    ScanPlan plan;
    plan.form = ScanPlan::Form::gains;
    const MatrixXcd basis = orthonormalise(known).basis;
    const MatrixXcd residual = data - basis.lazyProduct(inner(basis, data));
    const double scale = size_of(residual);
    MatrixXcd columns(data.rows(), basis.cols() + data.cols());
    columns << basis, residual / scale;
    plan.data = to_float(columns);
    plan.known = static_cast<int>(basis.cols());
    return run(grid, plan, scale * scale, 2 * columns.size());
}

} // namespace gr::directloc
