// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "scanning/noise_levels.h"

namespace gr::directloc {

/// A rectangle of spectrogram tiles: bins and rows, each from its first to before its end.
struct Box {
    int first_bin;
    int end_bin;
    int first_row;
    int end_row;

    void cover(const Box& other);
};

/// A detection: the tiles of a box that no smaller patch has taken, which together exceed the
/// noise.
struct Patch {
    Box box;
    int tiles;
    float excess; ///< the sum over its tiles of (power / noise power - 1)
};

/// All detections in a spectrogram. Boxes of several shapes are tried, smallest first: so a strong
/// signal is outlined closely, and a weak one is still found by its duration or its bandwidth.
struct Patches {
    static constexpr int no_patch = -1;
    /// The bins on either side of the centre frequency that a DC spike reaches.
    static constexpr int dc_reach = 1;

    /// Noise alone gives a patch with a chance of at most `false_alarms`.
    Patches(const NoiseLevels& levels, double false_alarms);

    std::vector<Patch> all;
    /// (bins, rows): the number of each tile's patch.
    Eigen::ArrayXXi owners;
    /// A column for each patch: its sum of x x^H, as `NoiseLevels::add_products` packs it.
    Eigen::MatrixXf products;
};

/// The ratio to its mean that a gamma variable exceeds as seldom as a normal one does `sigmas`.
double gamma_limit(double shape, double sigmas);

} // namespace gr::directloc
