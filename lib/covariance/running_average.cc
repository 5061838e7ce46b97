// SPDX-License-Identifier: GPL-3.0-or-later
#include "covariance/running_average.h"

#include <cmath>

namespace gr::directloc {

void RunningAverage::update_health(const Matrices& matrices) {
    const std::size_t size = d_channels * d_channels;
    for (int channel = 0; channel < d_channels; ++channel) {
        double power = 0;
        for (std::size_t start = 0; start < matrices.size(); start += size) {
            power += matrices[start + channel * (d_channels + 1)].real();
        }
        const bool healthy = std::isfinite(power) && power > 0;
        if (healthy && !d_healthy[channel]) {
            restart();
        }
        d_healthy[channel] = healthy;
    }
}

void RunningAverage::apply(WindowResult& window, const WindowShape& shape, double averaging) {
    if (averaging == 0) {
        restart();
        return;
    }
    update_health(window.matrices);
    if (d_windows == 0) {
        d_average.assign(window.matrices.size(), 0.0);
        d_weight = 0;
        d_squares = 0;
    }

    double shared = 0; // snapshots in common with earlier windows, by those windows' weights
    double weight = averaging;
    for (int64_t back = 1; back <= d_windows && back * shape.hop() < shape.snapshots; ++back) {
        shared += weight * double(shape.snapshots - back * shape.hop());
        weight *= averaging;
    }
    const auto length = double(shape.snapshots);
    d_squares = averaging * averaging * d_squares +
                (2 * shared + length * length / double(window.snapshots));
    d_weight = averaging * d_weight + 1;
    ++d_windows;
    window.snapshots = std::llround(d_weight * length * d_weight * length / d_squares);

    for (std::size_t index = 0; index < d_average.size(); ++index) {
        if (d_healthy[index % d_channels] && d_healthy[index / d_channels % d_channels]) {
            d_average[index] += (window.matrices[index] - d_average[index]) / d_weight;
            window.matrices[index] = d_average[index];
        }
    }
}

} // namespace gr::directloc
