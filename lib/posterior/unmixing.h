// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/spatial_signature.h"

namespace gr::directloc {

/// Sets a signature's `signals`, `shared` and `noises` for one of several sources at a site.
/// `eigenvectors` has the weighted signal eigenvectors, and `responses` a steering vector for each
/// source.
///
/// Whatever the signals, each signature lies in the span of `eigenvectors`. If they are
/// uncorrelated, the signatures are `eigenvectors` times a unitary matrix, so that a faint source
/// can hardly perturb a loud one's.
void unmix(const MatrixXcd& eigenvectors, const MatrixXcd& responses, int source, bool uncorrelated,
           SpatialSignature& signature);

} // namespace gr::directloc
