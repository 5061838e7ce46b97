// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/products.h"

#include <array>
#include <cstdint>
#include <random>

namespace gr::directloc {

/// Finds the channels whose converter clips, from a random few of their samples.
///
/// Clipped values pile up on the highest or lowest level, which no signal does by itself. So the
/// test needs to know neither the full scale nor the number of bits.
class DIRECTLOC_API ClippingMeter {
public:
    /// A `sample_rate` of 0 is unknown.
    ClippingMeter(int channels, double sample_rate);

    int channels() const { return int(d_channels.size()); }
    /// Takes in samples `first` to `first + count` of each channel.
    void add(const Sample* const* channels, int64_t first, int64_t count);
    /// Counts a channel as clipping now, because its radio has said so.
    void mark(int channel) { d_channels.at(channel).clipped_at = d_position; }
    /// The channels that have clipped since the last call, or up to `hold` seconds before it.
    std::vector<int> take(double hold = usual_hold);

    /// A KrakenSDR flags only the start of a frame that clips, and a frame lasts nearly this long.
    static constexpr double usual_hold = 0.5;

private:
    /// The highest levels that a sequence has reached, and how often it was on each. Two would be
    /// too few: a source that removes each frame's mean shows one code at two close levels.
    struct Rail {
        std::array<float, 4> levels{-1e38F, -1e38F, -1e38F, -1e38F};
        std::array<int, 4> counts{};

        void add(float value);
        bool is_piled_up(const Rail& opposite) const;
    };
    struct Channel {
        std::array<Rail, 4> rails; // of I, -I, Q and -Q
        float lowest_level = 0;    // that any rail counts, by which most samples are passed over
        int64_t clipped_at = std::numeric_limits<int64_t>::min();

        void add(Sample sample);
    };

    void judge();

    double d_rate;
    uint32_t d_longest_step;
    std::minstd_rand d_steps; // random, so that no tone is always met at one phase
    std::vector<Channel> d_channels;
    int64_t d_position = 0;
    int64_t d_next_probe = 0;
    int64_t d_taken_at = 0;
    int d_probes = 0;
};

} // namespace gr::directloc
