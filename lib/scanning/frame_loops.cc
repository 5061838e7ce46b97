// SPDX-License-Identifier: GPL-3.0-or-later
// Plain loops, which the compiler vectorises once for each instruction set.
#include "scanning/frame_loops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "scanning/frame_loops.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::directloc::HWY_NAMESPACE {

void fold_floats(const float* HWY_RESTRICT values, const float* HWY_RESTRICT taper,
                 std::ptrdiff_t count, float* HWY_RESTRICT folded) {
    for (std::ptrdiff_t at = 0; at < count; ++at) {
        folded[at] = values[at] * taper[at] + values[at + count] * taper[at + count] +
                     values[at + 2 * count] * taper[at + 2 * count] +
                     values[at + 3 * count] * taper[at + 3 * count];
    }
}

void add_squared_pairs(const float* HWY_RESTRICT values, std::ptrdiff_t count,
                       float* HWY_RESTRICT powers) {
    for (std::ptrdiff_t at = 0; at < count; ++at) {
        powers[at] += values[2 * at] * values[2 * at] + values[2 * at + 1] * values[2 * at + 1];
    }
}

} // namespace gr::directloc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::directloc {

HWY_EXPORT(fold_floats);
HWY_EXPORT(add_squared_pairs);

void fold_frames(const Sample* samples, const float* taper, int bins, Sample* folded) {
    const auto loop = HWY_DYNAMIC_DISPATCH(fold_floats);
    loop(reinterpret_cast<const float*>(samples), taper, 2 * std::ptrdiff_t(bins),
         reinterpret_cast<float*>(folded));
}

void add_powers(const Sample* cells, int bins, float* powers) {
    const auto loop = HWY_DYNAMIC_DISPATCH(add_squared_pairs);
    loop(reinterpret_cast<const float*>(cells), bins, powers);
}

} // namespace gr::directloc
#endif
