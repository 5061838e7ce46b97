// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/fourier.h"

#include <fftw3.h>
#include <gnuradio/fft/fft.h>

namespace gr::directloc {
namespace {
fftwf_complex* for_fftw(Sample* samples) {
    return reinterpret_cast<fftwf_complex*>(samples);
}
} // namespace

Fft::Fft(int size) : d_size(size), d_input(2 * size), d_output(2 * size) {
    const std::lock_guard lock(gr::fft::planner::mutex());
    d_plan = fftwf_plan_dft_1d(size, for_fftw(samples_in(d_input)), for_fftw(samples_in(d_output)),
                               FFTW_FORWARD, FFTW_ESTIMATE | FFTW_PRESERVE_INPUT);
}

Fft::~Fft() {
    const std::lock_guard lock(gr::fft::planner::mutex());
    fftwf_destroy_plan(d_plan);
}

void Fft::transform(Sample* output) const {
    fftwf_execute_dft(d_plan, for_fftw(samples_in(d_input)), for_fftw(output));
}

Eigen::Map<const Eigen::ArrayXcf> Fft::transform() const {
    fftwf_execute(d_plan);
    return {samples_in(d_output), d_size};
}

Eigen::ArrayXf sine_window(int size, double lag) {
    const auto angles = Eigen::ArrayXd::LinSpaced(size, 0.5 - lag, size - 0.5 - lag) * (pi / size);
    return (angles.sin() * std::sqrt(2.0 / size)).cast<float>();
}

Eigen::ArrayXcf phasors(double start, double step, int64_t count) {
    Eigen::ArrayXcf values(count);
    std::complex<double> value = std::polar(1.0, -2 * pi * start);
    const std::complex<double> rotation = std::polar(1.0, -2 * pi * step);
    for (int64_t index = 0; index < count; ++index, value *= rotation) {
        values[index] = Sample(value);
    }
    return values;
}

} // namespace gr::directloc
