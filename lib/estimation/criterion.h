// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/minimise.h"

namespace gr::directloc {

/// A criterion of Adler and Wax (arXiv:1807.09931), to be maximised. With U an orthonormal basis of
/// the block-diagonal steering matrix of the points, and P = U U^H, it is
///   the sum of the `count` largest eigenvalues of U^H matrix U, as in (40), (52) and (60), or,
///   if `signals` has columns, tr(signals^H P matrix P signals), as in (77) to (79).
struct Criterion {
    MatrixXcd matrix;
    int count = 1;
    MatrixXcd signals;
    /// Whether the criterion is computed for each site alone, and then summed.
    bool by_site = false;
};

DIRECTLOC_API double evaluate(const Manifold& manifold, const Criterion& criterion,
                              const Points& points);

/// Where a local maximisation of a criterion ended, and the criterion's value there.
struct LocalMaximum {
    Points points;
    double value = 0;
    /// False if the value was still rising, so that `points` is not a maximum.
    bool converged = false;
};

/// The nearest maximum, off the grid, by damped Newton steps.
DIRECTLOC_API LocalMaximum climb(const Manifold& manifold, const Criterion& criterion,
                                 const Points& start, int max_trials = default_max_trials);

} // namespace gr::directloc
