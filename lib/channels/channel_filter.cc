// SPDX-License-Identifier: GPL-3.0-or-later
#include "channel_filter.h"

#include <gnuradio/filter/firdes.h>
#include <gnuradio/math.h>
#include <volk/volk.h>

#include <cmath>
#include <numeric>

namespace gr::directloc {
namespace {

std::vector<float> low_pass(double cutoff, double transition) {
    // Kaiser's beta for 63 dB. firdes takes the length from the attenuation by a rule of thumb
    // that is too short for this window, so it is asked for more.
    constexpr double beta = 6.0, attenuation_for_length = 86;
    return filter::firdes::low_pass_2(1, 1, cutoff, transition, attenuation_for_length,
                                      fft::window::WIN_KAISER, beta);
}

//! The factor of the decimation that the sharp filter should take, for the least work in all.
int sharp_share(double bandwidth, int decimation) {
    // In taps for each input sample. Starting an output costs as much as a hundred of them.
    const auto work = [](double transition, int step) { return (4 / transition + 100) / step; };
    const double sharp_transition = channel_filter::transition * bandwidth;
    int best = decimation;
    double least = work(sharp_transition, decimation);
    for (int sharp = 1; sharp < decimation; sharp++) {
        const int tuned = decimation / sharp;
        const double slack = 1.0 / tuned - bandwidth - sharp_transition;
        const double both = work(slack, tuned) + work(sharp_transition * tuned, decimation);
        if (decimation % sharp == 0 && slack > 0 && both < least) {
            least = both;
            best = sharp;
        }
    }
    return best;
}

//! Keeps out all that decimation would fold into the sharp filter's band.
std::vector<float> against_aliases(double bandwidth, int decimation) {
    if (decimation == 1) {
        return {1};
    }
    return low_pass(0.5 / decimation,
                    1.0 / decimation - bandwidth * (1 + channel_filter::transition));
}

double measure_oversampling(const std::vector<float>& first, int first_decimation,
                            const std::vector<float>& second, int decimation) {
    std::vector<double> response((second.size() - 1) * first_decimation + first.size());
    for (size_t outer = 0; outer < second.size(); outer++) {
        for (size_t inner = 0; inner < first.size(); inner++) {
            response[outer * first_decimation + inner] += second[outer] * first[inner];
        }
    }
    const auto correlation = [&](size_t lag) {
        return std::inner_product(response.begin() + lag, response.end(), response.begin(), 0.0);
    };
    const double power = correlation(0);
    double sum = 1;
    for (size_t lag = decimation; lag < response.size(); lag += decimation) {
        sum += 2 * std::pow(correlation(lag) / power, 2);
    }
    return sum;
}

} // namespace

channel_filter::channel_filter(double bandwidth, int decimation)
    : d_sharp_decimation(sharp_share(bandwidth, decimation)),
      d_tuned_decimation(decimation / d_sharp_decimation),
      d_prototype(against_aliases(bandwidth, d_tuned_decimation)),
      d_tuned({d_prototype.begin(), d_prototype.end()}),
      d_sharp(low_pass(bandwidth * d_tuned_decimation / 2,
                       transition * bandwidth * d_tuned_decimation)),
      d_delay(d_tuned.ntaps() / 2 + d_sharp.ntaps() / 2 * d_tuned_decimation),
      d_oversampling(
          measure_oversampling(d_prototype, d_tuned_decimation, d_sharp.taps(), decimation)) {}

void channel_filter::tune(double offset) {
    d_offset = offset;
    std::vector<gr_complex> taps(d_prototype.size());
    const int middle = taps.size() / 2;
    for (int tap = 0; tap <= 2 * middle; tap++) {
        const double turn = 2 * GR_M_PI * offset * (tap - middle);
        taps[tap] = d_prototype[tap] * gr_complex(std::polar(1.0, turn));
    }
    d_tuned.set_taps(taps);
}

void channel_filter::apply(const gr_vector_const_void_star& inputs,
                           const gr_vector_void_star& outputs, int first, int count) {
    // Nothing is kept between calls but the phase, so a retune leaves no trace of the old channel.
    const int between = (count - 1) * d_sharp_decimation + d_sharp.ntaps();
    d_oscillator.resize(between);
    d_between.resize(between);
    const double step = -2 * GR_M_PI * d_offset * d_tuned_decimation;
    const std::complex<double> turn = std::polar(1.0, step);
    const int before_centre = d_sharp.ntaps() / 2;
    std::complex<double> oscillator = std::polar(1.0, d_phase - step * before_centre);
    for (gr_complex& sample : d_oscillator) {
        sample = gr_complex(oscillator);
        oscillator *= turn;
    }
    d_phase = std::remainder(d_phase + step * d_sharp_decimation * count, 2 * GR_M_PI);

    for (size_t channel = 0; channel < inputs.size(); channel++) {
        const auto* unmixed = static_cast<const gr_complex*>(inputs[channel]) +
                              first * d_tuned_decimation * d_sharp_decimation;
        if (d_tuned_decimation > 1) {
            d_tuned.filterNdec(d_between.data(), unmixed, between, d_tuned_decimation);
            unmixed = d_between.data();
        }
        volk_32fc_x2_multiply_32fc(d_between.data(), unmixed, d_oscillator.data(), between);
        d_sharp.filterNdec(static_cast<gr_complex*>(outputs[channel]) + first, d_between.data(),
                           count, d_sharp_decimation);
    }
}

} // namespace gr::directloc
