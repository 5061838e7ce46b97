// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/wave.h"

namespace gr::directloc {

/// Sets a wave's `signals`, `shared` and `noises` for one of several sources at a site.
/// `heard` has the weighted signal eigenvectors, and `responses` a column for each source.
///
/// Any signals put each source's wave in the span of `heard`. Uncorrelated ones say more: the waves
/// are `heard` times a unitary matrix, so that a faint source can hardly bend a loud one's.
void unmix(const MatrixXcd& heard, const MatrixXcd& responses, int source, bool uncorrelated,
           Wave& wave);

} // namespace gr::directloc
