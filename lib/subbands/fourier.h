// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/products.h"

#include <Eigen/Core>

struct fftwf_plan_s;

namespace gr::directloc {

constexpr double pi = 3.14159265358979323846;

/// A forward FFT, planned with FFTW_ESTIMATE. GNU Radio's FFT class plans by timing trials, which
/// can stall a stream for seconds and can round differently from one run to the next.
class Fft {
public:
    explicit Fft(int size);
    ~Fft();
    Fft(const Fft&) = delete;
    Fft& operator=(const Fft&) = delete;

    int size() const { return d_size; }
    /// The input buffer. It starts as zeros, and `transform` does not change it.
    Eigen::Map<Eigen::ArrayXcf> input() const { return {samples_in(d_input), d_size}; }
    /// `output` must lie on a cache line's boundary.
    void transform(Sample* output) const;
    Eigen::Map<const Eigen::ArrayXcf> transform() const;

    static Sample* samples_in(const AlignedFloats& floats) {
        return reinterpret_cast<Sample*>(floats.data());
    }

private:
    int d_size;
    AlignedFloats d_input;
    AlignedFloats d_output;
    fftwf_plan_s* d_plan;
};

/// A sine window, scaled so that white noise of power 1 has power 1 in every band. At a hop of half
/// its length its squares add up to a constant, so every sample counts alike. `lag` shifts it
/// later, by up to half a sample either way.
Eigen::ArrayXf sine_window(int size, double lag = 0);

/// The number of half-overlapping frames of `size` in a run of samples.
inline int64_t frames_in(int64_t samples, int size) {
    return samples < size ? 0 : (samples - size) / (size / 2) + 1;
}

/// exp(-2 pi i (start + n step)) for n from 0 to count - 1.
Eigen::ArrayXcf phasors(double start, double step, int64_t count);

} // namespace gr::directloc
