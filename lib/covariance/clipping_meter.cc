// SPDX-License-Identifier: GPL-3.0-or-later
#include "covariance/clipping_meter.h"

#include <algorithm>
#include <cmath>

namespace gr::directloc {
namespace {

// This many probes a second put 100 into a burst of 5 ms, and cost next to nothing.
constexpr double probes_per_second = 20e3;
constexpr double assumed_rate = 2.4e6;
// The counts start afresh after this many probes, so that they follow a change of gain.
constexpr int probes_in_period = 4096;
constexpr int batch_length = 32;
// Values within this fraction of each other differ only by rounding, and are one level.
constexpr float same_level = 1e-6F;
// A noiseless sine is at most 1 / (sqrt(2) - 1) = 2.4 times as often on its top level as on the
// next. A pile must beat that, and by a margin for chance.
constexpr int pile_ratio = 4;
constexpr int pile_margin = 12;
// With fewer levels than this from rail to rail, it is a keyed or a barely quantised signal.
constexpr float fewest_levels = 8;
// An 8-bit converter has this many steps. Values that span exactly so many have met both its ends.
constexpr float steps_of_8_bits = 255;

} // namespace

void ClippingMeter::Rail::add(float value) {
    const float tolerance = same_level * std::abs(value);
    for (std::size_t at = 0; at < levels.size(); ++at) {
        if (value > levels[at] + tolerance) {
            std::copy_backward(levels.begin() + at, levels.end() - 1, levels.end());
            std::copy_backward(counts.begin() + at, counts.end() - 1, counts.end());
            levels[at] = value;
            counts[at] = 1;
            return;
        }
        if (value >= levels[at] - tolerance) {
            ++counts[at];
            return;
        }
    }
}

bool ClippingMeter::Rail::is_piled_up(const Rail& opposite) const {
    const float steps = (levels[0] + opposite.levels[0]) / (levels[0] - levels[1]);
    if (std::abs(steps - steps_of_8_bits) < 0.5F && counts[0] >= pile_margin / 2) {
        return true;
    }
    const int most_below = *std::max_element(counts.begin() + 1, counts.end());
    return steps >= fewest_levels && counts[0] > pile_ratio * most_below + pile_margin;
}

ClippingMeter::ClippingMeter(int channels, double sample_rate)
    : d_rate(sample_rate > 0 ? sample_rate : assumed_rate),
      d_longest_step(uint32_t(std::clamp(2 * d_rate / probes_per_second, 1.0, 1e6))),
      d_channels(checked_channels(channels)) {}

void ClippingMeter::Channel::add(Sample sample) {
    if (std::max(std::abs(sample.real()), std::abs(sample.imag())) < lowest_level) {
        return;
    }
    const std::array values{sample.real(), -sample.real(), sample.imag(), -sample.imag()};
    lowest_level = std::numeric_limits<float>::max();
    for (std::size_t rail = 0; rail < rails.size(); ++rail) {
        rails[rail].add(values[rail]);
        lowest_level = std::min(lowest_level, rails[rail].levels.back() * (1 - 2 * same_level));
    }
}

void ClippingMeter::add(const Sample* const* channels, int64_t first, int64_t count) {
    const int64_t start = d_position;
    while (d_next_probe < start + count) {
        // A batch is fetched before any of it is looked at, so that its cache misses overlap.
        std::array<int64_t, batch_length> places{};
        std::array<Sample, batch_length> probes;
        int size = 0;
        for (; size < std::min(batch_length, probes_in_period - d_probes) &&
               d_next_probe < start + count;
             ++size) {
            places[size] = first + d_next_probe - start;
            d_position = d_next_probe + 1;
            d_next_probe += 1 + int64_t(uint32_t(d_steps()) % d_longest_step);
        }
        for (std::size_t channel = 0; channel < d_channels.size(); ++channel) {
            for (int at = 0; at < size; ++at) {
                probes[at] = channels[channel][places[at]];
            }
            for (int at = 0; at < size; ++at) {
                d_channels[channel].add(probes[at]);
            }
        }
        d_probes += size;
        if (d_probes == probes_in_period) {
            judge();
            d_probes = 0;
            for (Channel& channel : d_channels) {
                channel = {{}, 0, channel.clipped_at};
            }
        }
    }
    d_position = start + count;
}

void ClippingMeter::judge() {
    for (Channel& channel : d_channels) {
        for (std::size_t rail = 0; rail < channel.rails.size(); ++rail) {
            if (channel.rails[rail].is_piled_up(channel.rails[rail ^ 1U])) {
                channel.clipped_at = d_position;
            }
        }
    }
}

std::vector<int> ClippingMeter::take(double hold) {
    judge();
    std::vector<int> clipped;
    for (int channel = 0; channel < channels(); ++channel) {
        if (double(d_channels[channel].clipped_at) >= double(d_taken_at) - hold * d_rate) {
            clipped.push_back(channel);
        }
    }
    d_taken_at = d_position + 1;
    return clipped;
}

} // namespace gr::directloc
