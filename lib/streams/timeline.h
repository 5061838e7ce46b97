// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>
#include <cstdint>
#include <optional>
#include <vector>

namespace gr::directloc {

/// A time as whole seconds and a fraction, since one double would round a Unix time to 240 ns.
struct Time {
    int64_t seconds = 0;
    double fraction = 0;

    Time operator+(double interval) const {
        const double whole = std::floor(interval);
        const double rest = fraction + (interval - whole);
        const double carry = std::floor(rest);
        return {seconds + int64_t(whole) + int64_t(carry), rest - carry};
    }
    double operator-(const Time& other) const {
        return double(seconds - other.seconds) + (fraction - other.fraction);
    }
};

/// Whether two radios are tuned alike, allowing for the steps of their synthesisers.
inline bool same_frequency(double first, double second) {
    return std::abs(first - second) <= 1e-6 * std::abs(first);
}

inline bool same_rate(double first, double second) {
    return std::abs(first - second) <= 1e-7 * first;
}

/// What is known of one stream's samples from the tags so far.
struct Timeline {
    std::optional<Time> anchor; ///< the time of sample `anchor_offset`
    uint64_t anchor_offset = 0;
    double rate = 0;        ///< Hz: as given to the block, or else `tagged_rate`; 0 if unknown
    double tagged_rate = 0; ///< Hz: rx_rate, corrected for any resampling upstream
    std::optional<double> frequency;
    std::optional<double> oversampling; ///< samples for each independent snapshot
    std::vector<double> site_delays;    ///< seconds already removed from each site

    std::optional<Time> time_at(uint64_t offset) const {
        if (!anchor || offset == anchor_offset) {
            return anchor;
        }
        if (rate == 0) {
            return std::nullopt;
        }
        // Whole seconds first, so that the fraction keeps its digits after days of samples.
        const auto samples = double(int64_t(offset - anchor_offset));
        const double whole = std::floor(samples / rate);
        return *anchor + whole + std::fma(-whole, rate, samples) / rate;
    }

    /// The sum of these delays and those already removed upstream.
    std::vector<double> add_site_delays(std::vector<double> delays) const {
        for (std::size_t site = 0; delays.size() == site_delays.size() && site < delays.size();
             ++site) {
            delays[site] += site_delays[site];
        }
        return delays;
    }
};

inline bool rates_differ(const Timeline& first, const Timeline& second) {
    return first.tagged_rate > 0 && second.tagged_rate > 0 &&
           !same_rate(first.tagged_rate, second.tagged_rate);
}

inline bool frequencies_differ(const Timeline& first, const Timeline& second) {
    return first.frequency && second.frequency &&
           !same_frequency(*first.frequency, *second.frequency);
}

} // namespace gr::directloc
