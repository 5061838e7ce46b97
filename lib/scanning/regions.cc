// SPDX-License-Identifier: GPL-3.0-or-later
#include "scanning/regions.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {
namespace {

constexpr double frames_in_tile = Spectrogram::frames_in_tile;
constexpr double fitting_sigmas = 3.5;
// Bounds the work in a band that is all clutter.
constexpr std::size_t most_regions = 2048;

/// For each bin, the number of the run of bins that are busy for half the window, or else 0.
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

class Growth {
public:
    Growth(const Levels& levels, const Patches& patches)
        : d_levels(levels), d_patches(patches), d_tried_by(patches.all.size(), -1),
          d_taken(patches.all.size(), 0), d_channels(steady_channels(patches.owners)) {}

    bool is_taken(int patch) const { return d_taken[patch] != 0; }

    /// Without its noise, the products of one wave have the norm of their trace.
    bool holds_one_wave(int patch) const {
        MatrixXcd products =
            unpacked(d_patches.products.col(patch).cast<double>(), d_levels.spectrogram.channels());
        products.diagonal().array() -= frames_in_tile * d_patches.all[patch].tiles;
        return products.norm() > (1 - loose_share / 2) * products.trace().real();
    }

    Region from(int seed) {
        const int channels = d_levels.spectrogram.channels();
        Region region;
        region.box = d_patches.all[seed].box;
        region.products = VectorXd::Zero(channels * channels);
        d_queue.assign(1, seed);
        d_tried_by[seed] = seed;
        double analysed_at = 0;
        for (std::size_t next = 0; next < d_queue.size(); ++next) {
            const int patch = d_queue[next];
            if (patch != seed && !fits(patch, region)) {
                continue;
            }
            take(patch, seed, region);
            if (region.cells >= 2 * analysed_at) {
                analysed_at = region.cells;
                region.analyse(d_levels);
                d_outside = packed_for_trace(MatrixXcd::Identity(channels, channels) -
                                             region.waves * region.waves.adjoint());
            }
        }
        region.analyse(d_levels);
        return region;
    }

private:
    /// Whether little more than noise is left of it without the region's waves.
    bool fits(int number, const Region& region) const {
        const Patch& patch = d_patches.all[number];
        const double spare = d_levels.live_channels - double(region.waves.cols());
        const double noise = spare * frames_in_tile * patch.tiles;
        const double power = patch.excess * frames_in_tile * d_levels.live_channels;
        const double doubt_of_waves = spare / std::max(region.power, spare);
        return d_outside.dot(d_patches.products.col(number)) <
               noise + fitting_sigmas * std::sqrt(noise) + (loose_share + doubt_of_waves) * power;
    }

    /// A key click crosses other channels, and must not spread along one of them: a faint patch
    /// alone hardly shows that it comes from elsewhere.
    bool may_step(int seed, const Box& from, int bin, int row) const {
        const Box& origin = d_patches.all[seed].box;
        const int home = d_channels[(origin.first_bin + origin.end_bin) / 2];
        if (d_channels[bin] == 0 || d_channels[bin] == home) {
            return true;
        }
        const Box& to = d_patches.all[d_patches.owners(bin, row)].box;
        return to.first_row >= from.first_row && to.end_row <= from.end_row;
    }

    void take(int number, int seed, Region& region) {
        const Patch& patch = d_patches.all[number];
        const Box& box = patch.box;
        // The likelihood's weight for cells of this SNR in the beam.
        const double snr = double(patch.excess) * d_levels.live_channels / patch.tiles;
        const double weight = snr / (1 + snr);
        d_taken[number] = 1;
        region.box.cover(box);
        region.products += weight * d_patches.products.col(number).cast<double>();
        region.cells += weight * frames_in_tile * patch.tiles;
        region.squares += weight * weight * frames_in_tile * patch.tiles;

        const Eigen::ArrayXXi& owners = d_patches.owners;
        const int end_row = std::min(box.end_row + 1, int(owners.cols()));
        const int end_bin = std::min(box.end_bin + 1, int(owners.rows()));
        for (int row = std::max(box.first_row - 1, 0); row < end_row; ++row) {
            for (int bin = std::max(box.first_bin - 1, 0); bin < end_bin; ++bin) {
                const int owner = owners(bin, row);
                if (owner == number) {
                    const double power = weight * (d_levels.ratios(bin, row) - 1);
                    region.over_bins.add(bin, power);
                    region.over_rows.add(row, power);
                } else if (owner != Patches::no_patch && d_tried_by[owner] != seed &&
                           !is_taken(owner) && may_step(seed, box, bin, row)) {
                    d_tried_by[owner] = seed;
                    d_queue.push_back(owner);
                }
            }
        }
    }

    const Levels& d_levels;
    const Patches& d_patches;
    std::vector<int> d_tried_by;
    std::vector<char> d_taken;
    std::vector<int> d_channels;
    std::vector<int> d_queue;
    Eigen::VectorXf d_outside;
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

void Region::analyse(const Levels& levels) {
    const auto [values, vectors] = eigensystem(unpacked(products, levels.spectrogram.channels()));
    power = std::max(values[0] - cells, 1e-9);
    const double by_chance = 1.5 * std::pow(1 + std::sqrt(levels.live_channels / snapshots()), 2);
    int rank = 1;
    // Two dimensions are left over, so that a region can still tell what is not its own.
    while (rank < levels.live_channels - 2 &&
           values[rank] > by_chance * cells + loose_share * power) {
        ++rank;
    }
    waves = vectors.leftCols(rank);
}

void Region::absorb(const Region& other) {
    box.cover(other.box);
    products += other.products;
    cells += other.cells;
    squares += other.squares;
    for (const auto axis : {&Region::over_bins, &Region::over_rows}) {
        int place = (other.*axis).first;
        for (const double each : (other.*axis).powers) {
            (this->*axis).add(place++, each);
        }
    }
}

std::vector<Region> grow_regions(const Levels& levels, const Patches& patches) {
    std::vector<std::pair<float, int>> seeds;
    seeds.reserve(patches.all.size());
    for (const Patch& patch : patches.all) {
        seeds.emplace_back(-patch.excess, int(seeds.size()));
    }
    std::sort(seeds.begin(), seeds.end());
    Growth growth(levels, patches);
    std::vector<Region> regions;
    // A region that began where two signals cross would take both, so such patches go last.
    for (const bool takes_any : {false, true}) {
        for (const auto& [_, seed] : seeds) {
            if (!growth.is_taken(seed) && regions.size() < most_regions &&
                (takes_any || growth.holds_one_wave(seed))) {
                regions.push_back(growth.from(seed));
            }
        }
    }
    return regions;
}

} // namespace gr::directloc
