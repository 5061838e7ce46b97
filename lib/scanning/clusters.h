// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "scanning/patches.h"

namespace gr::directloc {

/// The fraction of a patch's power that may lie outside its cluster's signal subspace, to allow for
/// multipath. On a ring of five antennas it is about 7 degrees of bearing.
constexpr double loose_mismatch = 0.05;

/// A cluster's power in each bin or in each row, from number `first` on.
struct Profile {
    int first = 0;
    std::vector<double> powers;

    void add(int place, double power);
    /// The place below which this share of the power lies. Entry n reaches from n to n + 1.
    double quantile(double share) const;
    double mean() const;
};

/// Connected patches of the spectrogram that have the same spatial signature, which separates them
/// from neighbours that come from other directions.
struct Cluster {
    Box box{};
    /// Sums over the cells, each with a weight w: of w x x^H in packed form, of w, and of w^2.
    VectorXd products;
    double cells = 0;
    double squares = 0;
    Profile over_bins;
    Profile over_rows;

    /// The eigenvectors above the noise, strongest first, as of the last `analyse`.
    MatrixXcd signatures;
    /// The largest eigenvalue of `products` less its noise, as of the last `analyse`.
    double power = 0;

    void analyse(const NoiseLevels& levels);
    void absorb(const Cluster& other);
    double snapshots() const { return cells * cells / squares / Spectrogram::cells_in_snapshot; }
};

/// Grows a cluster from each of the strongest patches, through the neighbours that fit it.
std::vector<Cluster> grow_clusters(const NoiseLevels& levels, const Patches& patches);

} // namespace gr::directloc
