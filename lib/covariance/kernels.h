// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/directloc/api.h>

#include <complex>
#include <cstddef>
#include <string>
#include <vector>

namespace gr::directloc {

using Sample = std::complex<float>;

/// Where the kernels keep a batch of samples x = a + ib: in three planes, a, b and a + b.
///
/// A step is one vector of each channel. A plane is a row of panels, each of `tile` channels with
/// their vectors in step order, so that a tile of products reads two runs of memory.
struct PlaneLayout {
    int channels;
    int lanes;
    int tile;
    int steps;

    std::ptrdiff_t step_stride() const { return tile * lanes; }
    std::ptrdiff_t panel_stride() const { return steps * step_stride(); }
    std::ptrdiff_t plane_stride() const { return (channels + tile - 1) / tile * panel_stride(); }
    std::ptrdiff_t start_of(int channel) const {
        return channel / tile * panel_stride() + channel % tile * lanes;
    }
};

/// Where to read a batch of samples that has not been copied into the planes yet.
struct BatchSource {
    const Sample* const* channels = nullptr;
    std::ptrdiff_t first = 0;
    std::ptrdiff_t stride = 0; ///< samples from one step to the next
    bool more = false;         ///< whether another batch follows, which may be prefetched
};

/// The inner loops, compiled for one instruction set.
struct StreamKernels {
    /// Adds a b^T and half of (a + b)(a + b)^T to `sums`, in the order that ProductTable knows.
    /// The planes are filled from `source` on the way, if it has channels.
    using Multiply = void (*)(const PlaneLayout& layout, const BatchSource& source, int steps,
                              float* planes, float* sums);

    int lanes;
    int tile;
    /// How many products share one vector of the sums that `multiply_packed` keeps.
    int packing;
    /// Whether `split` interleaves the two halves of each vector of samples.
    bool interleaved;

    /// The lane in which a vector's sample lands.
    int lane_of(int sample) const {
        return !interleaved ? sample : 2 * sample - (2 * sample < lanes ? 0 : lanes - 1);
    }

    /// Spreads `steps` vectors of one channel over the planes at `row`.
    void (*split)(const Sample* samples, int steps, float* row, std::ptrdiff_t plane_stride);
    /// Subtracts `pivot` from one channel of the planes and returns the sum of what is left.
    Sample (*centre)(Sample pivot, int steps, float* row, std::ptrdiff_t plane_stride);
    /// Keeps one vector of sums for each product, with the lanes apart.
    Multiply multiply_lanes;
    /// Adds lanes together, so that `packing` products share a vector and the sums take less cache.
    Multiply multiply_packed;
    /// Adds `count` packed sums to their totals, and clears them.
    void (*unpack)(float* sums, int count, double* totals);
};

/// The instruction sets that this build has and this processor runs, best first.
DIRECTLOC_API std::vector<std::string> instruction_sets();

/// The kernels for one of `instruction_sets()`, or for the best if the name is empty.
const StreamKernels& stream_kernels(const std::string& instruction_set = "");

} // namespace gr::directloc
