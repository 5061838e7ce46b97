// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/manifold.h"

namespace gr::directloc {

/// A criterion of the paper, to be maximised. With U an orthonormal basis of the block-diagonal
/// steering matrix of the points, and P = U U^H, it is
///   the sum of the `count` largest eigenvalues of U^H matrix U, as in (40), (52) and (60), or,
///   if `signals` has columns, tr(signals^H P matrix P signals), as in (77) to (79).
struct Criterion {
    MatrixXcd matrix;
    int count = 1;
    MatrixXcd signals;
    /// Sum it over the sites, each taken alone.
    bool by_site = false;
};

DIRECTLOC_API double evaluate(const Manifold& manifold, const Criterion& criterion,
                              const Points& points);

/// The nearest maximum, off the grid, and its value.
DIRECTLOC_API std::pair<Points, double> climb(const Manifold& manifold, const Criterion& criterion,
                                              const Points& start);

} // namespace gr::directloc
