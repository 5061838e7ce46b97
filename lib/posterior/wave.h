// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/algebra.h"

namespace gr::directloc {

/// What one site hears of one source, with the other sources set aside. Rows are the site's
/// channels, at unit noise. A unit response a leaves the residual 1 - |signals^H a|^2.
struct Wave {
    /// No columns: the site hears nothing. Of unit norm together, unless there are `shared`.
    MatrixXcd signals;
    /// For each column, the variance that noise leaves in each of its dimensions.
    VectorXd noises;
    /// Orthonormal. Other paths of the same signal, which were taken out of `signals`.
    MatrixXcd cancelled;
    /// The part of `signals`, which then span a subspace, that other sources account for.
    MatrixXcd shared;
    /// The power of all that the site hears over that in `signals`: errors grow by as much.
    double exposure = 1;
    /// 1 / the noise amplitude of each channel.
    VectorXd whitening;

    bool is_subspace() const { return shared.cols() > 0; }
    /// The complex dimensions in which a response can miss.
    int spare() const {
        return static_cast<int>(signals.rows() - cancelled.cols() -
                                (is_subspace() ? signals.cols() : 1));
    }
};

} // namespace gr::directloc
