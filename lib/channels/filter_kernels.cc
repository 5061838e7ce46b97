// SPDX-License-Identifier: GPL-3.0-or-later
#include "channels/filter_kernels.h"
#include "covariance/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channels/filter_kernels.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::directloc::HWY_NAMESPACE {
namespace {

using sample = filter_kernels::sample;

void mix_singly(const sample* inputs, int first, int count, sample phase, const float* cosines,
                const float* sines, sample* outputs) {
    for (int at = first; at < count; at++) {
        outputs[at] = inputs[at] * (phase * sample(cosines[2 * at], sines[2 * at]));
    }
}

#if HWY_TARGET == HWY_SCALAR // whose one lane cannot hold a sample

void mix(const sample* inputs, int count, sample phase, const float* cosines, const float* sines,
         sample* outputs) {
    mix_singly(inputs, 0, count, phase, cosines, sines, outputs);
}

void decimate(const sample* inputs, int step, const float* taps, int length, sample* outputs,
              int count) {
    for (int output = 0; output < count; output++, inputs += step) {
        sample sum = 0;
        for (int tap = 0; tap < length; tap++) {
            sum += taps[2 * tap] * inputs[tap];
        }
        outputs[output] = sum;
    }
}

#else

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, 2 * filter_kernels::padding>;
using Vector = hn::Vec<Floats>;
constexpr Floats floats;
constexpr int width = hn::MaxLanes(floats) / 2;

HWY_INLINE Vector load(const sample* samples) {
    return hn::LoadU(floats, reinterpret_cast<const float*>(samples));
}

void mix(const sample* inputs, int count, sample phase, const float* cosines, const float* sines,
         sample* outputs) {
    const Vector real = hn::Set(floats, phase.real());
    const Vector imag = hn::Set(floats, phase.imag());
    // Multiplying by i swaps the real and imaginary parts, and negates the new real part.
    const Vector signed_real = hn::OddEven(real, hn::Neg(real));
    const Vector signed_imag = hn::OddEven(imag, hn::Neg(imag));
    int at = 0;
    for (; at + width <= count; at += width) {
        const Vector cosine = hn::LoadU(floats, cosines + 2 * at);
        const Vector sine = hn::LoadU(floats, sines + 2 * at);
        const Vector along = hn::NegMulAdd(sine, imag, hn::Mul(cosine, real));
        const Vector across = hn::MulAdd(sine, signed_real, hn::Mul(cosine, signed_imag));
        const Vector input = load(inputs + at);
        hn::StoreU(hn::MulAdd(hn::Shuffle2301(input), across, hn::Mul(input, along)), floats,
                   reinterpret_cast<float*>(outputs + at));
    }
    mix_singly(inputs, at, count, phase, cosines, sines, outputs);
}

//! Adds up the vector's blocks of two samples.
template <typename Tag>
HWY_INLINE void store_folded(Tag tag, hn::Vec<Tag> pairs, sample* two) {
    if constexpr (hn::MaxLanes(Tag()) == 4) {
        hn::StoreU(pairs, tag, reinterpret_cast<float*>(two));
    } else {
        const hn::Half<Tag> half;
        store_folded(half, hn::Add(LowerHalf(half, pairs), UpperHalf(half, pairs)), two);
    }
}

//! Stores the sum of the samples in each of two vectors.
HWY_INLINE void store_sums(Vector first, Vector second, sample* two) {
    const hn::Repartition<uint64_t, Floats> samples;
    const auto left = hn::BitCast(samples, first);
    const auto right = hn::BitCast(samples, second);
    store_folded(floats,
                 hn::Add(hn::BitCast(floats, hn::InterleaveLower(samples, left, right)),
                         hn::BitCast(floats, hn::InterleaveUpper(samples, left, right))),
                 two);
}

// Computes several outputs at once. They share each load of the taps, and their independent sums
// hide the latency of multiply-add.
template <int Outputs>
HWY_INLINE void filter_group(const sample* inputs, std::ptrdiff_t step, const float* taps,
                             int length, sample* outputs) {
    Vector sums[Outputs];
#pragma GCC unroll 8
    for (int output = 0; output < Outputs; output++) {
        sums[output] = hn::Mul(hn::LoadU(floats, taps), load(inputs + output * step));
    }
    for (std::ptrdiff_t tap = width; tap < length; tap += width) {
        const Vector weights = hn::LoadU(floats, taps + 2 * tap);
#pragma GCC unroll 8
        for (int output = 0; output < Outputs; output++) {
            sums[output] = hn::MulAdd(weights, load(inputs + output * step + tap), sums[output]);
        }
    }
#pragma GCC unroll 4
    for (int output = 0; output < Outputs; output += 2) {
        store_sums(sums[output], sums[output + 1], outputs + output);
    }
}

void decimate(const sample* inputs, int step, const float* taps, int length, sample* outputs,
              int count) {
    constexpr int group = filter_kernels::group;
    std::ptrdiff_t done = 0;
    for (; done + group <= count; done += group) {
        filter_group<group>(inputs + done * step, step, taps, length, outputs + done);
    }
    for (; done + 2 <= count; done += 2) {
        filter_group<2>(inputs + done * step, step, taps, length, outputs + done);
    }
    if (done < count) {
        sample twice[2];
        filter_group<2>(inputs + done * step, 0, taps, length, twice);
        outputs[done] = twice[0];
    }
}

#endif

constexpr filter_kernels kernels{mix, decimate};

} // namespace
} // namespace gr::directloc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

namespace gr::directloc::HWY_NAMESPACE {
namespace {
[[maybe_unused]] const bool listed =
    compiled<filter_kernels>().emplace(HWY_TARGET, &kernels).second;
}
} // namespace gr::directloc::HWY_NAMESPACE

#if HWY_ONCE
namespace gr::directloc {

const filter_kernels& filter_kernels::named(const std::string& instruction_set) {
    return *compiled<filter_kernels>().at(target_named(instruction_set));
}

} // namespace gr::directloc
#endif
