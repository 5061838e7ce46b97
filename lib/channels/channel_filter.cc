// SPDX-License-Identifier: GPL-3.0-or-later
#include "channel_filter.h"

#include <gnuradio/filter/firdes.h>
#include <gnuradio/math.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace gr::directloc {
namespace {

constexpr int table_length = 256;
//! Samples go through all stages in pieces of this many, which stay in the nearest cache.
constexpr int piece_length = 4 * table_length;

//! The highest gain from `edge` over the next few side lobes, which are the highest.
double stopband_gain(const std::vector<float>& taps, double edge) {
    constexpr int lobes = 4, points_a_lobe = 16;
    double highest = 0;
    for (int point = 0; point <= lobes * points_a_lobe; point++) {
        const double frequency = std::min(0.5, edge + double(point) / points_a_lobe / taps.size());
        const std::complex<double> rotation = std::polar(1.0, 2 * GR_M_PI * frequency);
        std::complex<double> gain = 0;
        for (const double tap : taps) {
            gain = gain * rotation + tap;
        }
        highest = std::max(highest, std::abs(gain));
    }
    return highest;
}

std::vector<float> low_pass(double cutoff, double transition) {
    // `beta` is Kaiser's for 63 dB. firdes derives the length from the attenuation by a rule of
    // thumb that gives too few taps for this window. So it is asked for 86 dB, and then for more
    // until the stopband is low enough.
    constexpr double beta = 6.0, max_stopband_gain = 0.97e-3;
    for (double attenuation_for_length = 86;; attenuation_for_length += 2) {
        auto taps = filter::firdes::low_pass_2(1, 1, cutoff, transition, attenuation_for_length,
                                               fft::window::WIN_KAISER, beta);
        if (cutoff >= 0.5 || stopband_gain(taps, cutoff + transition / 2) < max_stopband_gain) {
            return taps;
        }
    }
}

// Splits the decimation between a short anti-alias filter and a sharp channel filter, for the
// fewest operations. Returns the sharp filter's factor.
int second_stage_decimation(double bandwidth, int decimation) {
    // The cost, in taps per input sample. A filter has about 4 / transition taps, and each output
    // has an overhead worth 12 taps. If the step is no multiple of 4, unaligned loads cost 1.5
    // times as much.
    const auto work = [](double transition, int step) {
        return (4 / transition + 12) * (step % 4 == 0 ? 1 : 1.5) / step;
    };
    const double sharp_transition = channel_filter::transition * bandwidth;
    int best = decimation;
    double least = work(sharp_transition, decimation);
    for (int sharp = 1; sharp < decimation; sharp++) {
        const int coarse = decimation / sharp;
        const double first_transition = 1.0 / coarse - bandwidth - sharp_transition;
        const double both =
            work(first_transition, coarse) + work(sharp_transition * coarse, sharp) / coarse;
        if (decimation % sharp == 0 && first_transition > 0 && both < least) {
            least = both;
            best = sharp;
        }
    }
    return best;
}

// The first stage, which rejects all that its decimation would alias into the sharp filter's band.
std::vector<float> anti_alias_taps(double bandwidth, int decimation) {
    return low_pass(0.5 / decimation,
                    1.0 / decimation - bandwidth * (1 + channel_filter::transition));
}

double measure_oversampling(const std::vector<double>& response, int decimation) {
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

channel_filter::stage::stage(const std::vector<float>& taps, int decimation)
    : decimation(decimation), length(taps.size()),
      doubled_taps(2 * (taps.size() + filter_kernels::padding)) {
    for (int index = 0; index < 2 * length; index++) {
        doubled_taps[index] = taps[index / 2];
    }
}

gr_complex* channel_filter::stage_buffer::extend(int count) {
    held += count;
    samples.resize(std::max<size_t>(samples.size(), held + filter_kernels::padding));
    std::fill_n(samples.begin() + held, filter_kernels::padding, 0);
    return samples.data() + held - count;
}

channel_filter::channel_filter(double bandwidth, int decimation, const std::string& instruction_set)
    : d_kernels(filter_kernels::named(instruction_set)), d_decimation(decimation),
      d_cosines(2 * table_length), d_sines(2 * table_length) {
    const int sharp = second_stage_decimation(bandwidth, decimation);
    const int coarse = decimation / sharp;
    if (coarse > 1) {
        d_stages.emplace_back(anti_alias_taps(bandwidth, coarse), coarse);
    }
    d_stages.emplace_back(low_pass(bandwidth * coarse / 2, transition * bandwidth * coarse), sharp);
    const std::vector<double> whole = response();
    d_delay = whole.size() / 2;
    d_oversampling = measure_oversampling(whole, decimation);
    tune(0);
}

std::vector<double> channel_filter::response() const {
    std::vector<double> whole{1};
    size_t spacing = 1;
    for (const stage& each : d_stages) {
        std::vector<double> longer(whole.size() + (each.length - 1) * spacing);
        for (int tap = 0; tap < each.length; tap++) {
            for (size_t earlier = 0; earlier < whole.size(); earlier++) {
                longer[tap * spacing + earlier] += each.doubled_taps[2 * tap] * whole[earlier];
            }
        }
        whole = std::move(longer);
        spacing *= each.decimation;
    }
    return whole;
}

void channel_filter::tune(double offset) {
    d_step = -2 * GR_M_PI * offset;
    for (int at = 0; at < table_length; at++) {
        d_cosines[2 * at] = d_cosines[2 * at + 1] = std::cos(d_step * at);
        d_sines[2 * at] = d_sines[2 * at + 1] = std::sin(d_step * at);
    }
    d_table_rotation = std::polar(1.0, d_step * table_length);
    // The next call refills the buffers from its inputs, so no samples mixed at the old offset
    // remain.
    d_buffers.clear();
}

void channel_filter::mix(const gr_complex* inputs, int count, std::complex<double>& oscillator,
                         gr_complex* outputs) const {
    for (int done = 0; done < count; done += table_length) {
        d_kernels.mix(inputs + done, std::min(table_length, count - done), gr_complex(oscillator),
                      d_cosines.data(), d_sines.data(), outputs + done);
        oscillator *= d_table_rotation;
    }
}

gr_complex* channel_filter::decimate(std::vector<stage_buffer>& buffers, bool flush,
                                     gr_complex* outputs) const {
    for (size_t index = 0; index < d_stages.size(); index++) {
        const stage& each = d_stages[index];
        stage_buffer& from = buffers[index];
        int count = (from.held - each.length + each.decimation) / each.decimation;
        // Each run of a stage ends by moving the unused samples to the front, so short runs wait
        // for more samples.
        count -= flush ? 0 : count % (2 * filter_kernels::group);
        if (count <= 0) {
            continue;
        }
        gr_complex* const to = index + 1 < d_stages.size()
                                   ? buffers[index + 1].extend(count)
                                   : std::exchange(outputs, outputs + count);
        d_kernels.decimate(from.samples.data(), each.decimation, each.doubled_taps.data(),
                           each.length, to, count);
        const int used = count * each.decimation;
        from.held -= used;
        const auto kept = from.samples.begin() + used;
        std::copy(kept, kept + from.held, from.samples.begin());
    }
    return outputs;
}

void channel_filter::apply(const gr_vector_const_void_star& inputs,
                           const gr_vector_void_star& outputs, int first, int count) {
    const bool is_restart = d_buffers.size() != inputs.size();
    if (is_restart) {
        d_buffers.assign(inputs.size(), std::vector<stage_buffer>(d_stages.size()));
    }
    const int64_t begin = is_restart ? 0 : inputs_for(0);
    const int64_t end = inputs_for(count);
    const std::complex<double> at_begin = std::polar(1.0, d_phase + d_step * (begin - d_delay));
    d_phase = std::remainder(d_phase + d_step * d_decimation * count, 2 * GR_M_PI);

    for (size_t channel = 0; channel < inputs.size(); channel++) {
        const auto* input =
            static_cast<const gr_complex*>(inputs[channel]) + int64_t(first) * d_decimation;
        auto* output = static_cast<gr_complex*>(outputs[channel]) + first;
        std::vector<stage_buffer>& buffers = d_buffers[channel];
        std::complex<double> oscillator = at_begin;
        for (int64_t at = begin; at < end; at += piece_length) {
            const int length = std::min<int64_t>(piece_length, end - at);
            mix(input + at, length, oscillator, buffers.front().extend(length));
            output = decimate(buffers, at + length == end, output);
        }
    }
}

} // namespace gr::directloc
