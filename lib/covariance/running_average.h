// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/window.h"

namespace gr::directloc {

/// The exponential average of covariances, unbiased from the first window on.
///
/// A channel that is silent or not finite in a window shows as such in that window's result. When
/// it is back the average starts afresh, since entries averaged over different spans would not make
/// a covariance.
class RunningAverage {
public:
    explicit RunningAverage(int channels) : d_channels(channels), d_healthy(channels) {}

    void restart() { d_windows = 0; }

    /// Replaces the window's matrices by the average, and its snapshots by their effective number,
    /// (sum w)^2 / sum w^2 over the weights w of all samples. Each window weighs `averaging` times
    /// as much as the one after it.
    void apply(WindowResult& window, const WindowShape& shape, double averaging);

private:
    void update_health(const Matrices& matrices);

    int d_channels;
    std::vector<bool> d_healthy;
    Matrices d_average;
    int64_t d_windows = 0;
    double d_weight = 0;  // the sum of the windows' weights
    double d_squares = 0; // the sum of the squared weights of all snapshots
};

} // namespace gr::directloc
