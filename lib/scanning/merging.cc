// Joins clusters of spectrogram cells into signals, and marks those that are only leakage. A
// cluster's signature is its dominant eigenvector. Unit signatures a and b have the mismatch 1 -
// |a^H b|^2. Frequencies are in bins, and times in rows of the spectrogram.
#include "scanning/merging.h"

#include <algorithm>

namespace gr::directloc {
namespace {

// The fraction of a signal's power that lies beyond each of its edges.
constexpr double tail = 0.01;
// The most mismatch between clusters that do not touch: about 2 degrees on a ring of five antennas.
constexpr double tight_mismatch = 0.005;
// Clusters this close count as touching. `near_bins` spans the bins left out for the DC spike.
constexpr double near_bins = 2 * Patches::dc_reach + 2;
constexpr double near_rows = 2;
// A keyed signal's first sidelobe is 13 dB down, and the rest fall with the square of the distance.
constexpr double sidelobe = 0.1;
// The highest power of a spur and of an I/Q image, relative to the signal that causes it.
constexpr double spur = 1e-3;
constexpr double mirror_image = 3e-3;
// A signal narrower than this has its mean frequency as its centre.
constexpr double narrow_bins = 8;
// A signal counts as wide above this many bins, which is more than two voice channels.
constexpr double wide_bins = 16;
// The most mismatch that multipath makes between neighbouring parts of one wide signal.
constexpr double multipath_mismatch = 0.5;
// The widest gap between the tones of frequency-shift keying: about 100 kHz.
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
    return weak.start >= strong.cluster.box.first_row - near_rows &&
           weak.stop <= strong.cluster.box.end_row + near_rows;
}

/// The expected mismatch that noise causes in a cluster's signature.
double signature_variance(const Cluster& cluster) {
    return double(cluster.signatures.rows() - 1) * (1 + cluster.cells / cluster.power) /
           cluster.power;
}

/// Whether the weak cluster's signature lies in the span of `signatures`, to within `mismatch` and
/// five times the variance that noise explains.
bool lies_within(const Cluster& weak, const MatrixXcd& signatures, double their_variance,
                 double mismatch) {
    const double outside = 1 - inner(signatures, weak.signatures.col(0)).squaredNorm();
    return outside < mismatch + 5 * (signature_variance(weak) + their_variance);
}

bool has_same_signature(const Signal& weak, const Signal& strong, double mismatch) {
    // A small cluster where two signals cross spans both, and must not absorb the larger one. So it
    // is compared by its first signature alone.
    const MatrixXcd& signatures = strong.cluster.signatures;
    const Eigen::Index count = strong.cluster.cells < weak.cluster.cells ? 1 : signatures.cols();
    return lies_within(weak.cluster, signatures.leftCols(count), signature_variance(strong.cluster),
                       mismatch);
}

bool starts_and_stops_with(const Signal& one, const Signal& other) {
    return std::max(std::abs(one.start - other.start), std::abs(one.stop - other.stop)) <=
           near_rows;
}

/// Whether two clusters are neighbouring parts of one wide signal, whose signature multipath
/// changes slowly across its band.
bool is_next_slice(const Signal& weak, const Signal& strong) {
    const auto density = [](const Signal& each) { return each.cluster.power / each.cluster.cells; };
    return bins_between(weak, strong) < 0.5 && starts_and_stops_with(weak, strong) &&
           std::max(weak.high, strong.high) - std::min(weak.low, strong.low) > wide_bins &&
           std::abs(std::log10(density(weak) / density(strong))) < 1 &&
           inner(strong.cluster.signatures, weak.cluster.signatures).squaredNorm() >
               1 - multipath_mismatch;
}

/// Whether two clusters are the tones of one frequency-shift keyed burst, with nothing between
/// them.
bool is_other_tone(const Signal& weak, const Signal& strong, int rows) {
    return strong.stop - strong.start < rows - 2 * near_rows - 2 &&
           bins_between(weak, strong) < widest_shift_bins && starts_and_stops_with(weak, strong) &&
           weak.cluster.power > sidelobe * strong.cluster.power &&
           has_same_signature(weak, strong, tight_mismatch);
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
    return has_same_signature(weak, strong, meets ? loose_mismatch : tight_mismatch) ||
           is_next_slice(weak, strong);
}

/// Whether the box is an IQ image: most of its power above the noise is the conjugate of the
/// opposite frequencies. Each channel has its own imbalance, so the signature cannot tell.
bool is_mirrored(const Box& box, const NoiseLevels& levels) {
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

bool is_leakage_of(const Signal& weak, const Signal& strong, const NoiseLevels& levels) {
    const double ratio = weak.cluster.power / strong.cluster.power;
    if (ratio > sidelobe || !is_during(weak, strong)) {
        return false;
    }
    const double mirror = levels.spectrogram.bins() + 1;
    if (ratio < mirror_image &&
        std::abs(mirror - weak.centre() - strong.centre()) < 1 + (strong.high - strong.low) / 4 &&
        is_mirrored(weak.cluster.box, levels)) {
        return true;
    }
    const double reach = strong.cluster.box.end_bin - strong.cluster.box.first_bin;
    const double falling = std::pow(reach / std::max(bins_between(weak, strong), reach), 2);
    return ratio < std::max(sidelobe * falling, spur) &&
           has_same_signature(weak, strong, tight_mismatch);
}

/// Whether the signature is a combination of those of larger neighbours, as where two signals cross
/// or their skirts meet.
bool is_mixture(const Signal& weak, const std::vector<Signal>& all, int live_channels) {
    MatrixXcd signatures(weak.cluster.signatures.rows(), 0);
    double variance = 0;
    for (const Signal& other : all) {
        if (signatures.cols() < live_channels - 2 && other.cluster.cells > 2 * weak.cluster.cells &&
            touch(weak.cluster.box, other.cluster.box)) {
            signatures.conservativeResize(Eigen::NoChange, signatures.cols() + 1);
            signatures.rightCols(1) = other.cluster.signatures.col(0);
            variance += signature_variance(other.cluster);
        }
    }
    return signatures.cols() > 1 &&
           lies_within(weak.cluster, orthonormalise(signatures).basis, variance, loose_mismatch);
}

/// Whether the signal is the skirt of a drifting DC spike: next to it, and far weaker.
bool is_dc_spike(const Signal& signal, const NoiseLevels& levels) {
    const int middle = levels.spectrogram.bins() / 2;
    const double reach = Patches::dc_reach + 2.5;
    if (signal.low < middle + 0.5 - reach || signal.high > middle + 0.5 + reach) {
        return false;
    }
    const double spike = double(levels.ratios.row(middle).sum()) * Spectrogram::frames_in_tile;
    return signal.cluster.power < spur * spike * levels.live_channels;
}

/// A signal from an antenna array is coherent between the channels. A rise of the noise is not.
bool is_spatially_coherent(const Cluster& cluster, const NoiseLevels& levels) {
    const MatrixXcd products = unpacked(cluster.products, levels.spectrogram.channels());
    double coherence = 0;
    for (Eigen::Index i = 0; i < products.rows(); ++i) {
        for (Eigen::Index j = 0; j < i; ++j) {
            const double powers = products(i, i).real() * products(j, j).real();
            coherence += powers > 0 ? std::norm(products(i, j)) / powers : 0;
        }
    }
    const double pairs = levels.live_channels * (levels.live_channels - 1) / 2.0;
    const double noise_limit = pairs * gamma_limit(pairs, 5) / cluster.snapshots();
    // A few cells can never reach five sigma, so for them nearly full coherence will do.
    return coherence > std::min(noise_limit, 0.8 * pairs);
}

void sort_by_power(std::vector<Signal>& signals) {
    std::stable_sort(signals.begin(), signals.end(), [](const Signal& one, const Signal& other) {
        return one.cluster.power > other.cluster.power;
    });
}

std::vector<Signal> joined(std::vector<Signal> parts, const NoiseLevels& levels) {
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
                whole->cluster.absorb(part.cluster);
                whole->cluster.analyse(levels);
                whole->measure();
            }
        }
        parts = std::move(wholes);
    }
    return parts;
}

} // namespace

Signal::Signal(Cluster whole) : cluster(std::move(whole)) {
    measure();
}

void Signal::measure() {
    low = cluster.over_bins.quantile(tail);
    high = cluster.over_bins.quantile(1 - tail);
    start = cluster.over_rows.quantile(tail);
    stop = cluster.over_rows.quantile(1 - tail);
}

double Signal::centre() const {
    // The mean is exact for a carrier, but is biased for a sweep that lingers on one side.
    const Profile& profile = cluster.over_bins;
    return high - low < narrow_bins ? profile.mean()
                                    : (profile.quantile(0.05) + profile.quantile(0.95)) / 2;
}

bool has_same_direction(const Signal& weak, const Signal& strong) {
    return has_same_signature(weak, strong, tight_mismatch);
}

std::vector<Signal> signals_of(std::vector<Cluster> clusters, const NoiseLevels& levels) {
    std::vector<Signal> parts;
    parts.reserve(clusters.size());
    for (Cluster& cluster : clusters) {
        parts.emplace_back(std::move(cluster));
    }
    std::vector<Signal> signals;
    std::vector<Signal> suspects;
    const std::vector<Signal> all = joined(std::move(parts), levels);
    for (Signal signal : all) {
        const auto leaks = [&](const Signal& other) {
            return is_leakage_of(signal, other, levels);
        };
        if (is_spatially_coherent(signal.cluster, levels) && !is_dc_spike(signal, levels)) {
            signal.is_suspect = std::any_of(signals.begin(), signals.end(), leaks) ||
                                is_mixture(signal, all, levels.live_channels);
            (signal.is_suspect ? suspects : signals).push_back(std::move(signal));
        }
    }
    std::move(suspects.begin(), suspects.end(), std::back_inserter(signals));
    return signals;
}

} // namespace gr::directloc
