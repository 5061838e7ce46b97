// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <string>

namespace gr::directloc {

// The channel filter's inner loops, compiled for one instruction set. Each real factor is stored
// twice in a row, to line up with the real and imaginary parts of a sample.
struct filter_kernels {
    using sample = std::complex<float>;

    //! The number of samples in the widest SIMD vector.
    static constexpr int padding = 8;
    //! `decimate` is fastest for a multiple of this many outputs.
    static constexpr int group = 8;

    //! outputs[n] = inputs[n] * phase * (cosines[2n] + i sines[2n])
    void (*mix)(const sample* inputs, int count, sample phase, const float* cosines,
                const float* sines, sample* outputs);
    //! outputs[n] = the sum over k < length of taps[2k] * inputs[n * step + k]. It reads up to
    //! `padding` values past the taps, which must be zero, and past the inputs, which must be
    //! finite.
    void (*decimate)(const sample* inputs, int step, const float* taps, int length, sample* outputs,
                     int count);

    //! The kernels for one of `instruction_sets()`, or for the best if the name is empty.
    static const filter_kernels& named(const std::string& instruction_set);
};

} // namespace gr::directloc
