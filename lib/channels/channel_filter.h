// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/directloc/api.h>
#include <gnuradio/filter/fir_filter.h>
#include <gnuradio/types.h>

#include <vector>

namespace gr::directloc {

//! A tuned, decimating filter that serves any number of channels with one oscillator.
//! Frequencies are in cycles an input sample.
class DIRECTLOC_API channel_filter {
public:
    //! The response falls from flat to -60 dB over this share of the bandwidth.
    static constexpr double transition = 0.25;

    channel_filter(double bandwidth, int decimation);

    //! Takes effect at the next output, with no jump in the oscillator's phase.
    void tune(double offset);

    //! Output n is centred on input n * decimation + delay(), and reads delay() to each side.
    void apply(const gr_vector_const_void_star& inputs, const gr_vector_void_star& outputs,
               int first, int count);

    int delay() const { return d_delay; }
    int64_t inputs_for(int64_t outputs) const {
        return (outputs - 1) * d_tuned_decimation * d_sharp_decimation + 2 * int64_t(d_delay) + 1;
    }
    //! The sum over all lags of the squared correlation of white noise at the output.
    double oversampling() const { return d_oversampling; }

private:
    using real_fir = filter::kernel::fir_filter_ccf;
    using complex_fir = filter::kernel::fir_filter_ccc;

    // A short filter that is tuned takes out most of the rate; the sharp one runs on what is left.
    int d_sharp_decimation;
    int d_tuned_decimation;
    std::vector<float> d_prototype;
    complex_fir d_tuned;
    real_fir d_sharp;
    int d_delay;
    double d_oversampling;

    double d_offset = 0;
    double d_phase = 0;
    volk::vector<gr_complex> d_oscillator;
    volk::vector<gr_complex> d_between;
};

} // namespace gr::directloc
