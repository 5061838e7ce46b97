// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "scanning/patches.h"

namespace gr::directloc {

/// Of a signal's power, the share that may come from elsewhere within one region. Echoes need
/// some. On a ring of five antennas it stands for about 7 degrees.
constexpr double loose_share = 0.05;

/// Power along one axis.
struct Profile {
    int first = 0;
    std::vector<double> powers;

    void add(int place, double power);
    /// The place below which this share of the power lies. Entry n reaches from n to n + 1.
    double quantile(double share) const;
    double mean() const;
};

/// Patches that hold the same waves: the array's response tells them from their neighbours.
struct Region {
    Box box{};
    /// Weighted sums over the patches: of products, of cells, and of cells by squared weights.
    VectorXd products;
    double cells = 0;
    double squares = 0;
    Profile over_bins;
    Profile over_rows;

    /// As of the last `analyse`: the eigenvectors that stand for signals, strongest first,
    MatrixXcd waves;
    /// and the power of the first beyond noise, summed over the cells.
    double power = 0;

    void analyse(const Levels& levels);
    void absorb(const Region& other);
    double snapshots() const { return cells * cells / squares / Spectrogram::cells_in_snapshot; }
};

/// Grows a region from each of the strongest patches, through the neighbours that fit it.
std::vector<Region> grow_regions(const Levels& levels, const Patches& patches);

} // namespace gr::directloc
