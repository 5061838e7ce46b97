// SPDX-License-Identifier: GPL-3.0-or-later
#include "streams/kernels.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <map>
#include <stdexcept>
#include <utility>

// A tile is an array of vectors, which scalable vectors cannot form; SVE processors run NEON.
#ifndef HWY_DISABLED_TARGETS
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#endif

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "streams/kernels.cc"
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

// A tile takes tile^2 + tile + 1 registers: 31 of 32, or 13 of 16.
constexpr int tile = (HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3) || HWY_ARCH_ARM_A64 ? 5 : 3;
constexpr int step_stride = tile * lanes;

void split(const Sample* samples, std::ptrdiff_t stride, int steps, float* row,
           std::ptrdiff_t plane_stride) {
    for (int step = 0; step < steps; ++step, samples += stride, row += step_stride) {
        Vector real;
        Vector imag;
        hn::LoadInterleaved2(floats, reinterpret_cast<const float*>(samples), real, imag);
        hn::Store(real, floats, row);
        hn::Store(imag, floats, row + plane_stride);
        hn::Store(hn::Add(real, imag), floats, row + 2 * plane_stride);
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

/// Adds the products of two panels to `sums` and returns the place after them.
template <int Rows, int Columns, bool UpperHalf>
float* multiply_tile(const float* left, const float* right, int steps, float* sums) {
    Vector products[Rows][Columns];
#pragma GCC unroll 5
    for (int row = 0; row < Rows; ++row) {
#pragma GCC unroll 5
        for (int column = 0; column < Columns; ++column) {
            products[row][column] = hn::Zero(floats);
        }
    }
    const float* const end = left + steps * step_stride;
    do {
        Vector across[Columns];
#pragma GCC unroll 5
        for (int column = 0; column < Columns; ++column) {
            across[column] = hn::Load(floats, right + column * lanes);
        }
#pragma GCC unroll 5
        for (int row = 0; row < Rows; ++row) {
            const Vector down = UpperHalf ? across[row] : hn::Load(floats, left + row * lanes);
#pragma GCC unroll 5
            for (int column = UpperHalf ? row : 0; column < Columns; ++column) {
                products[row][column] = hn::MulAdd(down, across[column], products[row][column]);
            }
        }
        left += step_stride;
        right += step_stride;
    } while (left != end);
#pragma GCC unroll 5
    for (int row = 0; row < Rows; ++row) {
#pragma GCC unroll 5
        for (int column = UpperHalf ? row : 0; column < Columns; ++column, sums += lanes) {
            hn::Store(hn::Add(hn::Load(floats, sums), products[row][column]), floats, sums);
        }
    }
    return sums;
}

using TileKernel = float* (*)(const float*, const float*, int, float*);

template <int... Shape>
constexpr std::array<TileKernel, sizeof...(Shape)>
whole_tiles(std::integer_sequence<int, Shape...>) {
    return {multiply_tile<Shape / tile + 1, Shape % tile + 1, false>...};
}

template <int... Side>
constexpr std::array<TileKernel, sizeof...(Side)> half_tiles(std::integer_sequence<int, Side...>) {
    return {multiply_tile<Side + 1, Side + 1, true>...};
}

void multiply(const PlaneLayout& layout, const float* planes, int steps, float* sums) {
    static constexpr auto whole = whole_tiles(std::make_integer_sequence<int, tile * tile>());
    static constexpr auto half = half_tiles(std::make_integer_sequence<int, tile>());
    const int panels = (layout.channels + tile - 1) / tile;
    const auto last_of = [&](int panel) {
        return std::min(tile, layout.channels - panel * tile) - 1;
    };
    const auto panel_at = [&](int plane, int panel) {
        return planes + (plane * panels + panel) * layout.panel_stride();
    };
    for (int row = 0; row < panels; ++row) {
        for (int column = 0; column < panels; ++column) {
            sums = whole[last_of(row) * tile + last_of(column)](panel_at(0, row),
                                                                panel_at(1, column), steps, sums);
        }
    }
    for (int row = 0; row < panels; ++row) {
        sums = half[last_of(row)](panel_at(2, row), panel_at(2, row), steps, sums);
        for (int column = row + 1; column < panels; ++column) {
            sums = whole[last_of(row) * tile + last_of(column)](panel_at(2, row),
                                                                panel_at(2, column), steps, sums);
        }
    }
}

void fold(float* sums, int count, double* totals) {
    for (int index = 0; index < count; ++index, sums += lanes) {
        totals[index] += sum_of_lanes(hn::Load(floats, sums));
        hn::Store(hn::Zero(floats), floats, sums);
    }
}

constexpr StreamKernels kernels{lanes, tile, split, centre, multiply, fold};

} // namespace
} // namespace gr::directloc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

// Highway's own dispatch has one choice for the whole process. A list lets each accumulator choose,
// which is how the tests reach every instruction set.
namespace gr::directloc {
std::map<int64_t, const StreamKernels*>& compiled_kernels();
namespace HWY_NAMESPACE {
[[maybe_unused]] const bool listed = compiled_kernels().emplace(HWY_TARGET, &kernels).second;
}
} // namespace gr::directloc

#if HWY_ONCE
namespace gr::directloc {

// Highway numbers better targets lower, so the map's order is best first.
std::map<int64_t, const StreamKernels*>& compiled_kernels() {
    static std::map<int64_t, const StreamKernels*> by_target;
    return by_target;
}

namespace {
bool runs_here(int64_t target) {
    static const int64_t supported = hwy::SupportedTargets() | HWY_STATIC_TARGET;
    return (supported & target) != 0;
}
} // namespace

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
    for (const auto& entry : compiled_kernels()) {
        if (runs_here(entry.first)) {
            names.emplace_back(hwy::TargetName(entry.first));
        }
    }
    return names;
}

const StreamKernels& stream_kernels(const std::string& instruction_set) {
    for (const auto& [target, kernels] : compiled_kernels()) {
        if (runs_here(target) &&
            (instruction_set.empty() || instruction_set == hwy::TargetName(target))) {
            return *kernels;
        }
    }
    throw std::invalid_argument("this processor does not run the instruction set " +
                                instruction_set);
}

} // namespace gr::directloc
#endif
