// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/kernels.h"

namespace gr::directloc {

/// Tapers four frames of `bins` samples and adds them up, as a polyphase filter bank does before
/// its FFT. The taper has a weight for each real and imaginary part.
void fold_frames(const Sample* samples, const float* taper, int bins, Sample* folded);

/// powers += |cells|^2, bin by bin.
void add_powers(const Sample* cells, int bins, float* powers);

} // namespace gr::directloc
