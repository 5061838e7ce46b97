// SPDX-License-Identifier: GPL-3.0-or-later
#include "scanning/clusters.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {
namespace {

constexpr double frames_in_tile = Spectrogram::frames_in_tile;
// A patch still fits a cluster if its residual exceeds the noise by this many sigmas.
constexpr double fitting_sigmas = 3.5;
// This limit bounds the work in a band that is full of interference.
constexpr std::size_t max_clusters = 2048;

/// Labels each run of adjacent bins that hold a patch for over half the window, counting from 1.
/// Returns each bin's label, or 0 if it is in no run.
std::vector<int> steady_channels(const Eigen::ArrayXXi& owners) {
    Eigen::ArrayXi busy = Eigen::ArrayXi::Zero(owners.rows());
    for (Eigen::Index row = 0; row < owners.cols(); ++row) {
        busy += (owners.col(row) != Patches::no_patch).cast<int>();
    }
    std::vector<int> channels(owners.rows(), 0);
    int count = 0;
    for (int bin = 0; bin < int(channels.size()); ++bin) {
        if (2 * Eigen::Index(busy[bin]) > owners.cols()) {
            channels[bin] = bin > 0 && channels[bin - 1] != 0 ? count : ++count;
        }
    }
    return channels;
}

/// Region growing: from a seed patch, a breadth-first search takes in each neighbouring patch whose
/// covariance lies in the cluster's signal subspace.
class ClusterGrower {
public:
    ClusterGrower(const NoiseLevels& levels, const Patches& patches)
        : d_levels(levels), d_patches(patches), d_tried_by(patches.all.size(), -1),
          d_taken(patches.all.size(), 0), d_channels(steady_channels(patches.owners)) {}

    bool is_taken(int patch) const { return d_taken[patch] != 0; }

    /// With the noise subtracted, a covariance of rank one has a Frobenius norm equal to its trace.
    bool is_rank_one(int patch) const {
        MatrixXcd products =
            unpacked(d_patches.products.col(patch).cast<double>(), d_levels.spectrogram.channels());
        products.diagonal().array() -= frames_in_tile * d_patches.all[patch].tiles;
        return products.norm() > (1 - loose_mismatch / 2) * products.trace().real();
    }

    Cluster from(int seed) {
        const int channels = d_levels.spectrogram.channels();
        Cluster cluster;
        cluster.box = d_patches.all[seed].box;
        cluster.products = VectorXd::Zero(channels * channels);
        d_queue.assign(1, seed);
        d_tried_by[seed] = seed;
        double analysed_at = 0;
        for (std::size_t next = 0; next < d_queue.size(); ++next) {
            const int patch = d_queue[next];
            if (patch != seed && !fits(patch, cluster)) {
                continue;
            }
            take(patch, seed, cluster);
            if (cluster.cells >= 2 * analysed_at) {
                analysed_at = cluster.cells;
                cluster.analyse(d_levels);
                d_noise_projector =
                    packed_for_trace(MatrixXcd::Identity(channels, channels) -
                                     cluster.signatures * cluster.signatures.adjoint());
            }
        }
        cluster.analyse(d_levels);
        return cluster;
    }

private:
    /// Whether little more than noise is left of the patch outside the cluster's signal subspace.
    bool fits(int number, const Cluster& cluster) const {
        const Patch& patch = d_patches.all[number];
        const double noise_rank = d_levels.live_channels - double(cluster.signatures.cols());
        const double noise = noise_rank * frames_in_tile * patch.tiles;
        const double power = patch.excess * frames_in_tile * d_levels.live_channels;
        const double signature_error = noise_rank / std::max(cluster.power, noise_rank);
        return d_noise_projector.dot(d_patches.products.col(number)) <
               noise + fitting_sigmas * std::sqrt(noise) +
                   (loose_mismatch + signature_error) * power;
    }

    /// Whether growth may step to this tile. A wide key click crosses other transmitters' steady
    /// channels, and must not spread along them in time, where a faint patch would pass `fits`.
    bool may_step(int seed, const Box& from, int bin, int row) const {
        const Box& origin = d_patches.all[seed].box;
        const int home = d_channels[(origin.first_bin + origin.end_bin) / 2];
        if (d_channels[bin] == 0 || d_channels[bin] == home) {
            return true;
        }
        const Box& to = d_patches.all[d_patches.owners(bin, row)].box;
        return to.first_row >= from.first_row && to.end_row <= from.end_row;
    }

    void take(int number, int seed, Cluster& cluster) {
        const Patch& patch = d_patches.all[number];
        const Box& box = patch.box;
        // The maximum-likelihood weight of cells with this SNR after beamforming.
        const double snr = double(patch.excess) * d_levels.live_channels / patch.tiles;
        const double weight = snr / (1 + snr);
        d_taken[number] = 1;
        cluster.box.cover(box);
        cluster.products += weight * d_patches.products.col(number).cast<double>();
        cluster.cells += weight * frames_in_tile * patch.tiles;
        cluster.squares += weight * weight * frames_in_tile * patch.tiles;

        const Eigen::ArrayXXi& owners = d_patches.owners;
        const int end_row = std::min(box.end_row + 1, int(owners.cols()));
        const int end_bin = std::min(box.end_bin + 1, int(owners.rows()));
        for (int row = std::max(box.first_row - 1, 0); row < end_row; ++row) {
            for (int bin = std::max(box.first_bin - 1, 0); bin < end_bin; ++bin) {
                const int owner = owners(bin, row);
                if (owner == number) {
                    const double power = weight * (d_levels.ratios(bin, row) - 1);
                    cluster.over_bins.add(bin, power);
                    cluster.over_rows.add(row, power);
                } else if (owner != Patches::no_patch && d_tried_by[owner] != seed &&
                           !is_taken(owner) && may_step(seed, box, bin, row)) {
                    d_tried_by[owner] = seed;
                    d_queue.push_back(owner);
                }
            }
        }
    }

    const NoiseLevels& d_levels;
    const Patches& d_patches;
    std::vector<int> d_tried_by;
    std::vector<char> d_taken;
    std::vector<int> d_channels;
    std::vector<int> d_queue;
    Eigen::VectorXf d_noise_projector;
};

} // namespace

void Profile::add(int place, double power) {
    if (powers.empty()) {
        first = place;
    } else if (place < first) {
        powers.insert(powers.begin(), first - place, 0.0);
        first = place;
    }
    if (place - first >= int(powers.size())) {
        powers.resize(place - first + 1);
    }
    powers[place - first] += power;
}

double Profile::quantile(double share) const {
    double left = share * std::accumulate(powers.begin(), powers.end(), 0.0);
    double place = first;
    for (const double power : powers) {
        if (power > 0 && power >= left) {
            return place + std::max(left, 0.0) / power;
        }
        left -= power;
        ++place;
    }
    return place;
}

double Profile::mean() const {
    double moment = 0;
    double total = 0;
    for (std::size_t at = 0; at < powers.size(); ++at) {
        moment += (double(at) + 0.5) * std::max(powers[at], 0.0);
        total += std::max(powers[at], 0.0);
    }
    return first + (total > 0 ? moment / total : 0.5);
}

void Cluster::analyse(const NoiseLevels& levels) {
    const auto [values, vectors] = eigensystem(unpacked(products, levels.spectrogram.channels()));
    power = std::max(values[0] - cells, 1e-9);
    const double noise_limit = 1.5 * std::pow(1 + std::sqrt(levels.live_channels / snapshots()), 2);
    int rank = 1;
    // At least two dimensions are left as noise, so that other signals can still fail to fit.
    while (rank < levels.live_channels - 2 &&
           values[rank] > noise_limit * cells + loose_mismatch * power) {
        ++rank;
    }
    signatures = vectors.leftCols(rank);
}

void Cluster::absorb(const Cluster& other) {
    box.cover(other.box);
    products += other.products;
    cells += other.cells;
    squares += other.squares;
    for (const auto axis : {&Cluster::over_bins, &Cluster::over_rows}) {
        int place = (other.*axis).first;
        for (const double each : (other.*axis).powers) {
            (this->*axis).add(place++, each);
        }
    }
}

std::vector<Cluster> grow_clusters(const NoiseLevels& levels, const Patches& patches) {
    std::vector<std::pair<float, int>> seeds;
    seeds.reserve(patches.all.size());
    for (const Patch& patch : patches.all) {
        seeds.emplace_back(-patch.excess, int(seeds.size()));
    }
    std::sort(seeds.begin(), seeds.end());
    ClusterGrower grower(levels, patches);
    std::vector<Cluster> clusters;
    // A cluster seeded where two signals cross would take both, so patches of rank one go first.
    for (const bool takes_any : {false, true}) {
        for (const auto& [_, seed] : seeds) {
            if (!grower.is_taken(seed) && clusters.size() < max_clusters &&
                (takes_any || grower.is_rank_one(seed))) {
                clusters.push_back(grower.from(seed));
            }
        }
    }
    return clusters;
}

} // namespace gr::directloc
