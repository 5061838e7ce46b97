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

/// The inner loops, compiled for one instruction set.
struct StreamKernels {
    int lanes;
    int tile;

    /// Spreads `steps` vectors of one channel, `stride` samples apart, over the planes at `row`.
    void (*split)(const Sample* samples, std::ptrdiff_t stride, int steps, float* row,
                  std::ptrdiff_t plane_stride);
    /// Subtracts `pivot` from one channel of the planes and returns the sum of what is left.
    Sample (*centre)(Sample pivot, int steps, float* row, std::ptrdiff_t plane_stride);
    /// Adds a b^T and the upper half of (a + b)(a + b)^T to `sums`, lane by lane and tile by tile.
    void (*multiply)(const PlaneLayout& layout, const float* planes, int steps, float* sums);
    /// Adds the lanes of each of `count` vectors to its total, and clears the vector.
    void (*fold)(float* sums, int count, double* totals);
};

/// The instruction sets that this build has and this processor runs, best first.
DIRECTLOC_API std::vector<std::string> instruction_sets();

/// The kernels of one of those, or of the best if the name is empty.
const StreamKernels& stream_kernels(const std::string& instruction_set = "");

} // namespace gr::directloc
