// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/steering_grid.h"

namespace gr::directloc {

/// All that a scan shares between grid points, worked out once in double and narrowed to float.
/// F is the block-diagonal orthonormal basis of the fixed points' steering.
struct ScanPlan {
    /// Which of `scan`, `scan_sites` and `scan_gains` is evaluated.
    enum class Form { criterion, sites, gains };

    Form form = Form::criterion;
    /// Each site's block of F.
    std::vector<Eigen::MatrixXcf> fixed;
    /// The first column of each site's block in F, and lastly the number of columns.
    std::vector<int> fixed_edges;
    /// For `scan`, the criterion's `signals`. For the other forms, `known` orthonormal columns and
    /// then the data.
    Eigen::MatrixXcf data;
    int known = 0;

    // With B the criterion's matrix, these are B, B F, F^H B F and F^H signals.
    Eigen::MatrixXcf matrix, matrix_fixed, fixed_matrix_fixed, fixed_signals;
    int count = 1;
    bool by_site = false;
};

/// Writes the values of the batches [begin, end), with the best instructions that the CPU has.
void scan_batches(const SteeringGrid& grid, const ScanPlan& plan, std::size_t begin,
                  std::size_t end, float* values);

} // namespace gr::directloc
