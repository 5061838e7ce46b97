// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "scanning/levels.h"

namespace gr::directloc {

/// Bins and rows, each from its first to before its end.
struct Box {
    int first_bin;
    int end_bin;
    int first_row;
    int end_row;

    void cover(const Box& other);
};

/// The tiles of a box that no smaller patch has taken, which together hold more than noise.
struct Patch {
    Box box;
    int tiles;
    float excess; ///< the sum of its tiles' ratios, less that of noise
};

/// Boxes of several shapes are tried, smallest first: so a strong signal is outlined closely, and
/// a weak one is still found by its length or its width.
struct Patches {
    static constexpr int no_patch = -1;
    /// The bins on either side of the centre frequency that a DC spike reaches.
    static constexpr int dc_reach = 1;

    /// Noise alone gives a patch with a chance of at most `false_alarms`.
    Patches(const Levels& levels, double false_alarms);

    std::vector<Patch> all;
    Eigen::ArrayXXi owners;   ///< (bins, rows): the number of each tile's patch
    Eigen::MatrixXf products; ///< a column for each patch, as `Levels::add_products` packs them
};

/// The ratio to its mean that a gamma variable exceeds as seldom as a normal one does `sigmas`.
double gamma_limit(double shape, double sigmas);

} // namespace gr::directloc
