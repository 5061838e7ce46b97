// SPDX-License-Identifier: GPL-3.0-or-later
// Evaluates a criterion at every point of the search grid, in single precision.
#pragma once

#include "estimation/criterion.h"
#include "estimation/steering_grid.h"

namespace gr::directloc {

/// For tests: from now on, scan with this instruction set, or with the best if it is empty.
DIRECTLOC_API void scan_with(const std::string& instruction_set);

/// The criterion of the points `fixed` and one more, with that one at each grid point in turn.
DIRECTLOC_API GridValues scan(const SteeringGrid& grid, const Criterion& criterion,
                              const Points& fixed);

/// The energy of `data` that each grid point explains, at each site alone, beyond what the points
/// `fixed` explain.
DIRECTLOC_API GridValues scan_sites(const SteeringGrid& grid, const MatrixXcd& data,
                                    const Points& fixed);

/// The energy of `data` that one signal from each grid point explains, with its best gain at each
/// site, beyond what the columns `known` explain. With orthonormal signal eigenvectors for data,
/// and nothing known, it is 1 - 1 / (the MUSIC spectrum).
DIRECTLOC_API GridValues scan_gains(const SteeringGrid& grid, const MatrixXcd& data,
                                    const MatrixXcd& known);

} // namespace gr::directloc
