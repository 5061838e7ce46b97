// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/kernels.h"

namespace gr::directloc {

/// output = (samples - mean) * weights, element by element.
void multiply_centred(const Sample* samples, Sample mean, const Sample* weights, int count,
                      Sample* output);

/// output += (samples - mean) * weight.
void add_weighted(const Sample* samples, Sample mean, Sample weight, int count, Sample* output);

} // namespace gr::directloc
