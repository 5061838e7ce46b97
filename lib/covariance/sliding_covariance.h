// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/window.h"

#include <optional>

namespace gr::directloc {

/// The covariances of windows that may overlap, with each snapshot multiplied only once.
///
/// The stream is summed in pieces between the windows' edges. Nothing is ever subtracted from a
/// sum, so a NaN or a burst is gone with the last window that holds it.
class SlidingCovariance : public WindowProcessor {
public:
    explicit SlidingCovariance(int channels);

    void check(const WindowShape& shape) const override;
    void restart(const WindowShape& shape, double sample_rate) override;
    int64_t missing() const override { return d_shape.snapshots - d_held; }
    void add(const Sample* const* channels, int64_t first, int64_t count) override;
    WindowResult take(bool averaged) override;

private:
    void drop_oldest_piece();

    int d_channels;
    WindowShape d_shape{};
    std::optional<CovarianceAccumulator> d_accumulator;
    int64_t d_held = 0;
    // A queue made of two stacks, so that a window costs a few merges however many pieces it has.
    std::vector<Moments> d_older; // each merged with all the newer ones here; the oldest is last
    std::vector<Moments> d_newer;
    Moments d_newer_merged;
};

} // namespace gr::directloc
