// SPDX-License-Identifier: GPL-3.0-or-later
// Plain loops, which the compiler vectorises once for each instruction set.
#include "covariance/sample_loops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "covariance/sample_loops.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::directloc::HWY_NAMESPACE {

void multiply_centred_floats(const float* HWY_RESTRICT samples, float mean_real, float mean_imag,
                             const float* HWY_RESTRICT weights, int count,
                             float* HWY_RESTRICT output) {
    for (int index = 0; index < 2 * count; index += 2) {
        const float real = samples[index] - mean_real;
        const float imag = samples[index + 1] - mean_imag;
        output[index] = real * weights[index] - imag * weights[index + 1];
        output[index + 1] = imag * weights[index] + real * weights[index + 1];
    }
}

void add_weighted_floats(const float* HWY_RESTRICT samples, float mean_real, float mean_imag,
                         float weight_real, float weight_imag, int count,
                         float* HWY_RESTRICT output) {
    for (int index = 0; index < 2 * count; index += 2) {
        const float real = samples[index] - mean_real;
        const float imag = samples[index + 1] - mean_imag;
        output[index] += real * weight_real - imag * weight_imag;
        output[index + 1] += imag * weight_real + real * weight_imag;
    }
}

} // namespace gr::directloc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::directloc {

HWY_EXPORT(multiply_centred_floats);
HWY_EXPORT(add_weighted_floats);

void multiply_centred(const Sample* samples, Sample mean, const Sample* weights, int count,
                      Sample* output) {
    const auto loop = HWY_DYNAMIC_DISPATCH(multiply_centred_floats);
    loop(reinterpret_cast<const float*>(samples), mean.real(), mean.imag(),
         reinterpret_cast<const float*>(weights), count, reinterpret_cast<float*>(output));
}

void add_weighted(const Sample* samples, Sample mean, Sample weight, int count, Sample* output) {
    const auto loop = HWY_DYNAMIC_DISPATCH(add_weighted_floats);
    loop(reinterpret_cast<const float*>(samples), mean.real(), mean.imag(), weight.real(),
         weight.imag(), count, reinterpret_cast<float*>(output));
}

} // namespace gr::directloc
#endif
