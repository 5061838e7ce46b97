// SPDX-License-Identifier: GPL-3.0-or-later
#include "scanning/merging.h"

#include <algorithm>

namespace gr::directloc {
namespace {

constexpr double tail = 0.01;
// Regions that do not touch must agree this closely: about 2 degrees on a ring of five.
constexpr double tight_share = 0.005;
// Enough to reach across the bins that are left out for the DC spike.
constexpr double near_bins = 2 * Patches::dc_reach + 2;
constexpr double near_rows = 2;
// A keyed signal's first sidelobe is 13 dB down, and the rest fall with the square of the distance.
constexpr double sidelobe = 0.1;
// Spurs of the transmitter or the receiver, and mirror images, are this far down or further.
constexpr double spur = 1e-3;
constexpr double mirror_image = 3e-3;
constexpr double narrow_bins = 8;
// Wider than two voice channels side by side.
constexpr double wide_bins = 16;
constexpr double echoing_share = 0.5;
// About 100 kHz.
constexpr double widest_shift_bins = 42;

double gap(double low, double high, double other_low, double other_high) {
    return std::max(low, other_low) - std::min(high, other_high);
}

double bins_between(const Signal& one, const Signal& other) {
    return gap(one.low, one.high, other.low, other.high);
}

bool touch(const Box& one, const Box& other) {
    return gap(one.first_bin, one.end_bin, other.first_bin, other.end_bin) <= near_bins &&
           gap(one.first_row, one.end_row, other.first_row, other.end_row) <= near_rows;
}

bool is_during(const Signal& weak, const Signal& strong) {
    return weak.start >= strong.region.box.first_row - near_rows &&
           weak.stop <= strong.region.box.end_row + near_rows;
}

/// The share of its first wave that noise puts outside the true one, on average.
double doubt_of(const Region& region) {
    return double(region.waves.rows() - 1) * (1 + region.cells / region.power) / region.power;
}

/// Whether all but `share` of the weak region's first wave lies within these, but for noise.
bool lies_within(const Region& weak, const MatrixXcd& waves, double their_doubt, double share) {
    const double outside = 1 - inner(waves, weak.waves.col(0)).squaredNorm();
    return outside < share + 5 * (doubt_of(weak) + their_doubt);
}

bool comes_as(const Signal& weak, const Signal& strong, double share) {
    // A few loud cells in which two signals cross have no claim on the whole of the second.
    const MatrixXcd& waves = strong.region.waves;
    const Eigen::Index count = strong.region.cells < weak.region.cells ? 1 : waves.cols();
    return lies_within(weak.region, waves.leftCols(count), doubt_of(strong.region), share);
}

bool starts_and_stops_with(const Signal& one, const Signal& other) {
    return std::max(std::abs(one.start - other.start), std::abs(one.stop - other.stop)) <=
           near_rows;
}

/// Late echoes turn a wide signal's wave slowly from one edge of its band to the other.
bool is_next_slice(const Signal& weak, const Signal& strong) {
    const auto density = [](const Signal& each) { return each.region.power / each.region.cells; };
    return bins_between(weak, strong) < 0.5 && starts_and_stops_with(weak, strong) &&
           std::max(weak.high, strong.high) - std::min(weak.low, strong.low) > wide_bins &&
           std::abs(std::log10(density(weak) / density(strong))) < 1 &&
           inner(strong.region.waves, weak.region.waves).squaredNorm() > 1 - echoing_share;
}

/// The two tones of a burst that is keyed in frequency may have nothing between them.
bool is_other_tone(const Signal& weak, const Signal& strong, int rows) {
    return strong.stop - strong.start < rows - 2 * near_rows - 2 &&
           bins_between(weak, strong) < widest_shift_bins && starts_and_stops_with(weak, strong) &&
           weak.region.power > sidelobe * strong.region.power &&
           comes_as(weak, strong, tight_share);
}

bool is_click(const Signal& signal) {
    return signal.stop - signal.start <= near_rows && signal.high - signal.low > wide_bins;
}

bool is_part_of(const Signal& weak, const Signal& strong, int rows) {
    if (bins_between(weak, strong) > near_bins) {
        return is_other_tone(weak, strong, rows);
    }
    const bool meets = gap(weak.start, weak.stop, strong.start, strong.stop) <= 0;
    if (!meets && is_click(weak) != is_click(strong)) {
        return false;
    }
    return comes_as(weak, strong, meets ? loose_share : tight_share) || is_next_slice(weak, strong);
}

/// Whether most of what stands out in the box is the conjugate of the opposite frequencies. Each
/// channel has an imbalance of its own, so an image may seem to come from any direction.
bool is_mirrored(const Box& box, const Levels& levels) {
    const Spectrogram& cells = levels.spectrogram;
    const int first_bin = std::max(box.first_bin, 1); // the lowest has no opposite
    const int bins = box.end_bin - first_bin, rows = box.end_row - box.first_row;
    if (bins < 1) {
        return false;
    }
    double mirrored = 0;
    double whole = 0;
    for (int channel = 0; channel < cells.channels(); ++channel) {
        Complex shared = 0;
        double own_power = 0;
        double opposite_power = 1e-100;
        for (int frame = box.first_row * Spectrogram::frames_in_tile;
             frame < box.end_row * Spectrogram::frames_in_tile; ++frame) {
            for (int bin = first_bin; bin < box.end_bin; ++bin) {
                const Complex own = cells.cell(bin, frame, channel);
                const Complex opposite = cells.cell(cells.bins() - bin, frame, channel);
                shared += own * opposite;
                own_power += std::norm(own);
                opposite_power += std::norm(opposite);
            }
        }
        const double weight = std::pow(levels.scales[channel], 2);
        mirrored += weight * std::norm(shared) / opposite_power;
        whole += weight * own_power;
    }
    const double over_noise = levels.ratios.block(first_bin, box.first_row, bins, rows).mean();
    return mirrored > whole * (1 - 1 / over_noise) / 2;
}

bool is_leakage_of(const Signal& weak, const Signal& strong, const Levels& levels) {
    const double ratio = weak.region.power / strong.region.power;
    if (ratio > sidelobe || !is_during(weak, strong)) {
        return false;
    }
    const double mirror = levels.spectrogram.bins() + 1;
    if (ratio < mirror_image &&
        std::abs(mirror - weak.centre() - strong.centre()) < 1 + (strong.high - strong.low) / 4 &&
        is_mirrored(weak.region.box, levels)) {
        return true;
    }
    const double reach = strong.region.box.end_bin - strong.region.box.first_bin;
    const double falling = std::pow(reach / std::max(bins_between(weak, strong), reach), 2);
    return ratio < std::max(sidelobe * falling, spur) && comes_as(weak, strong, tight_share);
}

/// Where two signals cross or their skirts meet, the cells fit neither alone.
bool is_mixture(const Signal& weak, const std::vector<Signal>& all, int live_channels) {
    MatrixXcd waves(weak.region.waves.rows(), 0);
    double doubt = 0;
    for (const Signal& other : all) {
        if (waves.cols() < live_channels - 2 && other.region.cells > 2 * weak.region.cells &&
            touch(weak.region.box, other.region.box)) {
            waves.conservativeResize(Eigen::NoChange, waves.cols() + 1);
            waves.rightCols(1) = other.region.waves.col(0);
            doubt += doubt_of(other.region);
        }
    }
    return waves.cols() > 1 &&
           lies_within(weak.region, orthonormalise(waves).basis, doubt, loose_share);
}

/// A spike that wanders has skirts, but they are faint beside what is in its own bins.
bool is_dc_spike(const Signal& signal, const Levels& levels) {
    const int middle = levels.spectrogram.bins() / 2;
    const double reach = Patches::dc_reach + 2.5;
    if (signal.low < middle + 0.5 - reach || signal.high > middle + 0.5 + reach) {
        return false;
    }
    const double spike = double(levels.ratios.row(middle).sum()) * Spectrogram::frames_in_tile;
    return signal.region.power < spur * spike * levels.live_channels;
}

/// A wave is coherent between the channels. More noise than the floor allows for is not.
bool is_wave(const Region& region, const Levels& levels) {
    const MatrixXcd products = unpacked(region.products, levels.spectrogram.channels());
    double coherence = 0;
    for (Eigen::Index i = 0; i < products.rows(); ++i) {
        for (Eigen::Index j = 0; j < i; ++j) {
            const double powers = products(i, i).real() * products(j, j).real();
            coherence += powers > 0 ? std::norm(products(i, j)) / powers : 0;
        }
    }
    const double pairs = levels.live_channels * (levels.live_channels - 1) / 2.0;
    const double by_chance = pairs * gamma_limit(pairs, 5) / region.snapshots();
    // A few cells can never be that sure, so for them nearly full coherence will do.
    return coherence > std::min(by_chance, 0.8 * pairs);
}

void sort_by_power(std::vector<Signal>& signals) {
    std::stable_sort(signals.begin(), signals.end(), [](const Signal& one, const Signal& other) {
        return one.region.power > other.region.power;
    });
}

std::vector<Signal> joined(std::vector<Signal> parts, const Levels& levels) {
    // A signal that has grown may reach one that it did not before.
    for (std::size_t before = 0; before != parts.size();) {
        before = parts.size();
        sort_by_power(parts);
        std::vector<Signal> wholes;
        for (Signal& part : parts) {
            const auto whole = std::find_if(wholes.begin(), wholes.end(), [&](const Signal& other) {
                return is_part_of(part, other, levels.spectrogram.rows());
            });
            if (whole == wholes.end()) {
                wholes.push_back(std::move(part));
            } else {
                whole->region.absorb(part.region);
                whole->region.analyse(levels);
                whole->measure();
            }
        }
        parts = std::move(wholes);
    }
    return parts;
}

} // namespace

Signal::Signal(Region whole) : region(std::move(whole)) {
    measure();
}

void Signal::measure() {
    low = region.over_bins.quantile(tail);
    high = region.over_bins.quantile(1 - tail);
    start = region.over_rows.quantile(tail);
    stop = region.over_rows.quantile(1 - tail);
}

double Signal::centre() const {
    // The mean is exact for a carrier, but follows a sweep that lingers on one side.
    const Profile& profile = region.over_bins;
    return high - low < narrow_bins ? profile.mean()
                                    : (profile.quantile(0.05) + profile.quantile(0.95)) / 2;
}

std::vector<Signal> signals_of(std::vector<Region> regions, const Levels& levels) {
    std::vector<Signal> parts;
    parts.reserve(regions.size());
    for (Region& region : regions) {
        parts.emplace_back(std::move(region));
    }
    std::vector<Signal> signals;
    std::vector<Signal> suspects;
    const std::vector<Signal> all = joined(std::move(parts), levels);
    for (Signal signal : all) {
        const auto leaks = [&](const Signal& other) {
            return is_leakage_of(signal, other, levels);
        };
        if (is_wave(signal.region, levels) && !is_dc_spike(signal, levels)) {
            signal.is_suspect = std::any_of(signals.begin(), signals.end(), leaks) ||
                                is_mixture(signal, all, levels.live_channels);
            (signal.is_suspect ? suspects : signals).push_back(std::move(signal));
        }
    }
    std::move(suspects.begin(), suspects.end(), std::back_inserter(signals));
    return signals;
}

} // namespace gr::directloc
