// SPDX-License-Identifier: GPL-3.0-or-later
#include "covariance/sliding_covariance.h"

#include <algorithm>
#include <stdexcept>

namespace gr::directloc {

SlidingCovariance::SlidingCovariance(int channels) : d_channels(checked_channels(channels)) {}

void SlidingCovariance::check(const WindowShape& shape) const {
    constexpr double memory_limit = 1e9;
    const double piece_bytes = 100 + 16.0 * d_channels * (d_channels + 1);
    const double min_hop = 2 * double(shape.snapshots) * piece_bytes / memory_limit;
    if (double(shape.hop()) < min_hop) {
        throw std::invalid_argument("so large an overlap would take over 1 GB; use at most " +
                                    std::to_string(shape.snapshots - int64_t(min_hop) - 1));
    }
}

void SlidingCovariance::restart(const WindowShape& shape, double /*sample_rate*/) {
    if (!d_accumulator || shape.remove_mean != d_shape.remove_mean) {
        d_accumulator.emplace(d_channels, shape.remove_mean);
    } else if (d_accumulator->count() > 0) {
        d_accumulator->take();
    }
    d_shape = shape;
    d_held = 0;
    d_older.clear();
    d_newer.clear();
    d_newer_merged = {};
}

void SlidingCovariance::add(const Sample* const* channels, int64_t first, int64_t count) {
    while (count > 0) {
        const int64_t to_edge = std::min(d_shape.hop() - d_held % d_shape.hop(), missing());
        const int64_t piece = std::min(count, to_edge);
        d_accumulator->add(channels, first, piece);
        d_held += piece;
        first += piece;
        count -= piece;
        if (piece == to_edge && d_shape.overlap > 0) {
            d_newer.push_back(d_accumulator->take());
            d_newer_merged.merge(d_newer.back());
        }
    }
}

void SlidingCovariance::drop_oldest_piece() {
    if (d_older.empty()) {
        for (; !d_newer.empty(); d_newer.pop_back()) {
            if (!d_older.empty()) {
                d_newer.back().merge(d_older.back());
            }
            d_older.push_back(std::move(d_newer.back()));
        }
        d_newer_merged = {};
    }
    d_older.pop_back();
    d_held = d_newer_merged.count + (d_older.empty() ? 0 : d_older.back().count);
}

WindowResult SlidingCovariance::take(bool /*averaged*/) {
    if (d_shape.overlap == 0) {
        d_held = 0;
        return {d_accumulator->take().covariance(), d_shape.snapshots, {}, {}};
    }
    Moments window = d_newer_merged;
    if (!d_older.empty()) {
        window.merge(d_older.back());
    }
    while (d_held > d_shape.overlap) {
        drop_oldest_piece();
    }
    return {window.covariance(), d_shape.snapshots, {}, {}};
}

} // namespace gr::directloc
