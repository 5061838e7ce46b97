// SPDX-License-Identifier: GPL-3.0-or-later
// The SIMD inner loops of the covariance, compiled by Highway once for each instruction set.
// kernels.h describes the planes, panels and steps in which they keep the samples.
#include "covariance/kernels.h"
#include "covariance/targets.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <stdexcept>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "covariance/kernels.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::directloc::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::ScalableTag<float>;
using Vector = hn::Vec<Floats>;
constexpr Floats floats;
constexpr int lanes = hn::MaxLanes(floats);

// A tile of sums takes tile^2 + tile + 1 vector registers: 31 of the 32 on AVX-512 and ARM64, and
// 13 of the 16 elsewhere.
constexpr int tile = (HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3) || HWY_ARCH_ARM_A64 ? 5 : 3;
constexpr int step_stride = tile * lanes;

constexpr int packing = lanes < 4 ? 1 : 4;

// On AVX-512, splitting samples into real and imaginary parts in order takes two index registers,
// which a tile cannot spare. Without them the vector's two halves come out interleaved, and the
// order does not matter to a sum.
constexpr bool interleaved = HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3;

template <bool Interleaved, typename Tag>
HWY_INLINE void load_parts(Tag tag, const float* pairs, Vector& real, Vector& imag) {
    if constexpr (Interleaved) {
        const auto first = hn::LoadU(tag, pairs);
        const auto second = hn::LoadU(tag, pairs + lanes);
        real = OddEven(DupEven(second), first);
        imag = OddEven(second, DupOdd(first));
    } else {
        hn::LoadInterleaved2(tag, pairs, real, imag);
    }
}

/// Stores one vector of samples a + ib in the planes a, b and a + b, and returns b.
HWY_INLINE Vector split_vector(const Sample* samples, float* row, std::ptrdiff_t plane_stride) {
    Vector real;
    Vector imag;
    load_parts<interleaved>(floats, reinterpret_cast<const float*>(samples), real, imag);
    hn::Store(real, floats, row);
    hn::Store(imag, floats, row + plane_stride);
    hn::Store(hn::Add(real, imag), floats, row + 2 * plane_stride);
    return imag;
}

void split(const Sample* samples, int steps, float* row, std::ptrdiff_t plane_stride) {
    for (int step = 0; step < steps; ++step) {
        split_vector(samples + step * lanes, row + step * step_stride, plane_stride);
    }
}

float sum_of_lanes(Vector vector) {
    return hn::GetLane(hn::SumOfLanes(floats, vector));
}

Sample centre(Sample pivot, int steps, float* row, std::ptrdiff_t plane_stride) {
    Vector real_sum = hn::Zero(floats);
    Vector imag_sum = hn::Zero(floats);
    for (int step = 0; step < steps; ++step, row += step_stride) {
        const Vector real = hn::Sub(hn::Load(floats, row), hn::Set(floats, pivot.real()));
        const Vector imag =
            hn::Sub(hn::Load(floats, row + plane_stride), hn::Set(floats, pivot.imag()));
        hn::Store(real, floats, row);
        hn::Store(imag, floats, row + plane_stride);
        hn::Store(hn::Add(real, imag), floats, row + 2 * plane_stride);
        real_sum = hn::Add(real_sum, real);
        imag_sum = hn::Add(imag_sum, imag);
    }
    return {sum_of_lanes(real_sum), sum_of_lanes(imag_sum)};
}

/// Reduces four vectors to one, in which each group of four lanes holds a partial sum of each.
HWY_INLINE Vector pack(const Vector* four) {
#if HWY_TARGET == HWY_SCALAR
    return four[0];
#else
    const Vector even = hn::Add(hn::InterleaveLower(floats, four[0], four[2]),
                                hn::InterleaveUpper(floats, four[0], four[2]));
    const Vector odd = hn::Add(hn::InterleaveLower(floats, four[1], four[3]),
                               hn::InterleaveUpper(floats, four[1], four[3]));
    return hn::Add(hn::InterleaveLower(floats, even, odd), hn::InterleaveUpper(floats, even, odd));
#endif
}

/// A Rows by Columns block of sums of products, kept in registers, for which every loop here must
/// be unrolled. `Half` keeps only the upper triangle, and `Packed` stores four sums in a vector.
template <int Rows, int Columns, bool Half, bool Packed>
class Tile {
public:
    HWY_INLINE Tile() {
#pragma GCC unroll 28
        for (Vector& product : d_products) {
            product = hn::Zero(floats);
        }
    }

    HWY_INLINE void add_step(const float* down, const Vector* across) {
        Vector* product = d_products;
#pragma GCC unroll 5
        for (int row = 0; row < Rows; ++row) {
            const Vector factor = Half ? across[row] : hn::Load(floats, down + row * lanes);
#pragma GCC unroll 5
            for (int column = Half ? row : 0; column < Columns; ++column, ++product) {
                *product = hn::MulAdd(factor, across[column], *product);
            }
        }
    }

    /// Adds this tile's sums to `sums`, and returns the address after them.
    HWY_INLINE float* add_to(float* sums) const {
#pragma GCC unroll 25
        for (int index = 0; index < count; index += group, sums += lanes) {
            const Vector sum = Packed ? pack(d_products + index) : d_products[index];
            hn::Store(hn::Add(hn::Load(floats, sums), sum), floats, sums);
        }
        return sums;
    }

private:
    static constexpr int count = Half ? Rows * (Rows + 1) / 2 : Rows * Columns;
    static constexpr int group = Packed ? packing : 1;
    Vector d_products[(count + group - 1) / group * group];
};

template <int Locality>
HWY_INLINE void prefetch(const Sample* vector) {
    for (int line = 0; line < lanes; line += 64 / sizeof(Sample)) {
        __builtin_prefetch(vector + line, 0, Locality);
    }
}

/// Adds one tile of products of two panels to `sums`. Meanwhile it prefetches `steps` vectors from
/// `upcoming`, unless that is null.
template <int Rows, int Columns, bool Half, bool Packed>
HWY_NOINLINE float* multiply_panels(const float* down, const float* right, int steps,
                                    const Sample* upcoming, float* sums) {
    const std::ptrdiff_t advance = upcoming != nullptr ? lanes : 0;
    upcoming = upcoming != nullptr ? upcoming : reinterpret_cast<const Sample*>(down);
    Tile<Rows, Columns, Half, Packed> products;
    do {
        Vector across[Columns];
#pragma GCC unroll 5
        for (int column = 0; column < Columns; ++column) {
            across[column] = hn::Load(floats, right + column * lanes);
        }
        products.add_step(down, across);
        prefetch<2>(upcoming);
        upcoming += advance;
        down += step_stride;
        right += step_stride;
    } while (--steps > 0);
    return products.add_to(sums);
}

/// Splits samples a + ib into one panel of each plane, and adds the tile a b^T to `sums`. The
/// multiplications hide the latency of the stores.
template <int Rows, bool Packed>
HWY_NOINLINE float* split_and_multiply(const BatchSource& source, int first_channel, int steps,
                                       float* panel, std::ptrdiff_t plane_stride, float* sums) {
    const Sample* channels[Rows];
    std::copy_n(source.channels + first_channel, Rows, channels);
    const std::ptrdiff_t stride = source.stride;
    std::ptrdiff_t offset = source.first;
    Tile<Rows, Rows, false, Packed> products;
    do {
        Vector across[Rows];
#pragma GCC unroll 5
        for (int row = 0; row < Rows; ++row) {
            across[row] = split_vector(channels[row] + offset, panel + row * lanes, plane_stride);
            prefetch<3>(channels[row] + offset + 4 * stride);
        }
        // There are no registers for the real parts: have them read back from the plane.
        HWY_FENCE;
        products.add_step(panel, across);
        offset += stride;
        panel += step_stride;
    } while (--steps > 0);
    return products.add_to(sums);
}

/// Adds all products of one batch to the sums. Each panel is multiplied by all before it as soon as
/// it is filled, while it is still in the L1 cache.
template <bool Packed>
struct BatchProduct {
    static void run(const PlaneLayout& layout, const BatchSource& source, int steps, float* planes,
                    float* sums) {
        BatchProduct batch{layout, source, steps, planes, sums};
        for (int first = 0; first < layout.channels; first += tile) {
            batch.template add_panel<tile>(first);
        }
    }

    template <int Rows>
    void add_panel(int first) {
        if constexpr (Rows > 1) {
            if (first + Rows > layout.channels) {
                return add_panel<Rows - 1>(first);
            }
        }
        const std::ptrdiff_t plane = layout.plane_stride();
        float* const own = planes + layout.start_of(first);
        if (source.channels != nullptr) {
            sums = split_and_multiply<Rows, Packed>(source, first, steps, own, plane, sums);
        } else {
            add_tile<Rows, Rows, false>(own, own + plane);
        }
        add_tile<Rows, Rows, true>(own + 2 * plane, own + 2 * plane);
        for (const auto& [down, right] : {std::pair(2, 2), std::pair(0, 1), std::pair(1, 0)}) {
            for (const float* other = planes; other != own; other += layout.panel_stride()) {
                add_tile<Rows, tile, false>(own + down * plane, other + right * plane);
            }
        }
    }

    template <int Rows, int Columns, bool Half>
    void add_tile(const float* down, const float* right) {
        const Sample* upcoming = nullptr;
        if (source.more && !Half && fetched < layout.channels) {
            upcoming = source.channels[fetched++] + source.first + steps * source.stride;
        }
        sums = multiply_panels<Rows, Columns, Half, Packed>(down, right, steps, upcoming, sums);
    }

    const PlaneLayout& layout;
    const BatchSource& source;
    int steps;
    float* planes;
    float* sums;
    int fetched = 0;
};

void unpack(float* sums, int count, double* totals) {
    for (int index = 0; index < count; index += packing, sums += lanes) {
        std::array<double, packing> sum{};
        for (int lane = 0; lane < lanes; lane += packing) {
            for (int product = 0; product < packing; ++product) {
                sum[product] += sums[lane + product];
            }
        }
        for (int product = 0; product < packing; ++product) {
            totals[index + product] += sum[product];
        }
        hn::Store(hn::Zero(floats), floats, sums);
    }
}

constexpr StreamKernels kernels{lanes,
                                tile,
                                packing,
                                interleaved,
                                split,
                                centre,
                                BatchProduct<false>::run,
                                BatchProduct<true>::run,
                                unpack};

} // namespace
} // namespace gr::directloc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

namespace gr::directloc::HWY_NAMESPACE {
namespace {
[[maybe_unused]] const bool listed = compiled<StreamKernels>().emplace(HWY_TARGET, &kernels).second;
}
} // namespace gr::directloc::HWY_NAMESPACE

#if HWY_ONCE
namespace gr::directloc {

namespace {
bool runs_here(int64_t target) {
    static const int64_t supported = hwy::SupportedTargets() | HWY_STATIC_TARGET;
    return (supported & target) != 0;
}
} // namespace

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
    for (const auto& entry : compiled<StreamKernels>()) {
        if (runs_here(entry.first)) {
            names.emplace_back(hwy::TargetName(entry.first));
        }
    }
    return names;
}

int64_t target_named(const std::string& instruction_set) {
    for (const auto& [target, kernels] : compiled<StreamKernels>()) {
        if (runs_here(target) &&
            (instruction_set.empty() || instruction_set == hwy::TargetName(target))) {
            return target;
        }
    }
    throw std::invalid_argument("this processor does not run the instruction set " +
                                instruction_set);
}

const StreamKernels& stream_kernels(const std::string& instruction_set) {
    return *compiled<StreamKernels>().at(target_named(instruction_set));
}

} // namespace gr::directloc
#endif
