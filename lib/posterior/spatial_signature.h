// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/algebra.h"

namespace gr::directloc {

/// One source's measured steering vector at one site, with the other sources removed. Rows are the
/// site's channels, whitened. A unit steering vector a leaves the residual 1 - |vector^H a|^2.
struct SpatialSignature {
    /// Of unit norm, or empty if the site receives nothing.
    VectorXcd vector;
    /// The variance that noise leaves in each of its dimensions.
    double noise = 0;
    /// Orthogonal columns B for the other sources' waves. I - B B^H was applied to `vector`.
    MatrixXcd cancelled;
    /// 1 / the noise amplitude of each channel.
    VectorXd whitening;
    /// The sum of the wave's SNRs at the site's channels. Only unmixing sets it.
    double power = 0;
    /// The site's principal eigenvector, if this is a fainter signal that the site unmixed alone.
    VectorXcd principal;

    /// The complex dimensions of the residual.
    int residual_dimensions() const {
        return static_cast<int>(vector.size() - cancelled.cols() - 1);
    }
};

} // namespace gr::directloc
