// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/algebra.h"

namespace gr::directloc {

/// One source's measured steering vector at one site, with the other sources removed. Rows are the
/// site's channels, whitened. A unit steering vector a leaves the residual 1 - |signals^H a|^2.
struct SpatialSignature {
    /// Usually one unit vector. If other sources cannot be removed, it is a basis of a subspace
    /// that holds the source. It has no columns if the site receives nothing.
    MatrixXcd signals;
    /// For each column, the variance that noise leaves in each of its dimensions.
    VectorXd noises;
    /// An orthonormal basis of the coherent paths that were projected out of `signals`.
    MatrixXcd cancelled;
    /// If `signals` is a subspace, the part of it that other sources account for.
    MatrixXcd shared;
    /// The site's total signal power over that left in `signals`. Model errors grow by this factor.
    double error_gain = 1;
    /// 1 / the noise amplitude of each channel.
    VectorXd whitening;

    bool is_subspace() const { return shared.cols() > 0; }
    /// The complex dimensions of the residual.
    int residual_dimensions() const {
        return static_cast<int>(signals.rows() - cancelled.cols() -
                                (is_subspace() ? signals.cols() : 1));
    }
};

} // namespace gr::directloc
