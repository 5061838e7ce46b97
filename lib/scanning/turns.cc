// SPDX-License-Identifier: GPL-3.0-or-later
#include "scanning/turns.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {
namespace {

using Eigen::ArrayXd;

// The widest gap between the tones of frequency-shift keying, in bins: about 400 kHz.
constexpr double widest_shift_bins = 170;
// The tones or channels of one sender differ by at most this factor in their power per cell.
constexpr double most_density_ratio = 20;
// The score of `alternation` that counts. Independent signals reach it in one test of 10,000.
constexpr double least_alternation = 3;
// A correlation counts as at most this, so that one shared edge cannot reach that score.
constexpr double most_correlation = 0.95;
// Fewer bursts than this miss each other by chance too often.
constexpr std::size_t fewest_hops = 4;
// Successive hops may share the row in which one ends, but no more than this part of the shorter.
constexpr double most_shared_time = 0.5;

/// The signal's power in each frame, in a beam towards it.
ArrayXd envelope(const Signal& signal, const NoiseLevels& levels) {
    const Spectrogram& cells = levels.spectrogram;
    const Eigen::VectorXcf weights =
        signal.cluster.signatures.col(0).conjugate().cast<Sample>().array() * levels.scales;
    const int end_bin = std::min(int(signal.high) + 1, cells.bins());
    ArrayXd powers = ArrayXd::Zero(cells.rows() * Spectrogram::frames_in_tile);
    for (int frame = 0; frame < powers.size(); ++frame) {
        for (int bin = int(signal.low); bin < end_bin; ++bin) {
            Sample beam = 0;
            for (int channel = 0; channel < cells.channels(); ++channel) {
                beam += weights[channel] * cells.cell(bin, frame, channel);
            }
            powers[frame] += std::norm(Complex(beam));
        }
    }
    return powers;
}

/// The changes from one sum of `length` frames to the next.
ArrayXd changes(const ArrayXd& powers, Eigen::Index length) {
    const Eigen::Index count = powers.size() / length;
    const ArrayXd sums =
        Eigen::Map<const Eigen::ArrayXXd>(powers.data(), length, count).colwise().sum();
    return sums.tail(count - 1) - sums.head(count - 1);
}

/// How surely one envelope falls when the other rises: Fisher's atanh(-r) sqrt(n), for the
/// correlation r of their changes and the effective number n of changes behind it.
double alternation(const ArrayXd& one, const ArrayXd& other) {
    double best = 0;
    // Longer sums find slow keying under more noise.
    for (Eigen::Index length = 1; length <= 16 && 4 * length <= one.size(); length *= 4) {
        const ArrayXd own = changes(one, length);
        const ArrayXd others = changes(other, length);
        const ArrayXd products = own * others;
        const double correlation = products.sum() / own.matrix().norm() / others.matrix().norm();
        const double root_count = products.abs().sum() / products.matrix().norm();
        if (correlation < 0) {
            best =
                std::max(best, std::atanh(std::min(-correlation, most_correlation)) * root_count);
        }
    }
    return best;
}

/// For each row, about 1 if the signal is on and 0 if it is off.
ArrayXd activity(const Signal& signal, int rows) {
    const Profile& profile = signal.cluster.over_rows;
    ArrayXd powers = ArrayXd::Zero(rows);
    std::copy(profile.powers.begin(), profile.powers.end(), powers.begin() + profile.first);
    return powers.max(0.0) / std::max(powers.maxCoeff(), 1e-9);
}

bool are_exclusive(const ArrayXd& one, const ArrayXd& other) {
    return one.min(other).sum() < most_shared_time * std::min(one.sum(), other.sum());
}

bool may_be_one_sender(const Signal& weak, const Signal& strong) {
    const double ratio =
        (weak.cluster.power / weak.cluster.cells) / (strong.cluster.power / strong.cluster.cells);
    return !weak.is_suspect && !strong.is_suspect &&
           std::max(ratio, 1 / ratio) < most_density_ratio && has_same_direction(weak, strong);
}

/// The signals that may have the sender of the one at `first`, which is itself among them.
std::vector<int> companions(const std::vector<Signal>& signals, int first) {
    std::vector<int> found{first};
    for (int later = first + 1; later < int(signals.size()); ++later) {
        if (may_be_one_sender(signals[later], signals[first])) {
            found.push_back(later);
        }
    }
    return found;
}

/// The first of the candidates, and each further one that is never on with those before it.
std::vector<int> hops_among(const std::vector<int>& candidates, const std::vector<Signal>& signals,
                            int rows) {
    std::vector<int> hops;
    std::vector<ArrayXd> activities;
    for (const int candidate : candidates) {
        ArrayXd own = activity(signals[candidate], rows);
        if (std::all_of(activities.begin(), activities.end(),
                        [&](const ArrayXd& other) { return are_exclusive(own, other); })) {
            hops.push_back(candidate);
            activities.push_back(std::move(own));
        }
    }
    return hops.size() < fewest_hops ? std::vector<int>() : hops;
}

/// Gathers signals into sets, each of which is named by a label.
class Labeller {
public:
    Labeller(const std::vector<Signal>& signals, const NoiseLevels& levels)
        : d_signals(signals), d_levels(levels), d_labels(signals.size()),
          d_envelopes(signals.size()) {
        std::iota(d_labels.begin(), d_labels.end(), 1);
    }

    void unite(int one, int other) {
        std::replace(d_labels.begin(), d_labels.end(), int(d_labels[other]), int(d_labels[one]));
    }

    /// Unites the first of the candidates with those that are other tones of its keying.
    void unite_tones(std::vector<int> candidates) {
        const int first = candidates[0];
        const auto is_far = [&](int other) {
            return std::abs(d_signals[other].centre() - d_signals[first].centre()) >
                   widest_shift_bins;
        };
        candidates.erase(std::remove_if(candidates.begin(), candidates.end(), is_far),
                         candidates.end());
        for (const int other : candidates) {
            if (d_labels[other] != d_labels[first] &&
                alternation(envelope_of(first), envelope_of(other)) > least_alternation) {
                unite(first, other);
            }
        }
        // Of four tones, one says little of any other, but is off whenever their sum is on.
        if (candidates.size() > 2 && alternates_with_rest(first, candidates)) {
            for (const int other : candidates) {
                if (d_labels[other] != d_labels[first] && alternates_with_rest(other, candidates)) {
                    unite(first, other);
                }
            }
        }
    }

    /// The labels, with 0 for a signal that is alone in its set.
    std::vector<int> shared_labels() const {
        std::vector<int> shared(d_labels.size());
        std::transform(d_labels.begin(), d_labels.end(), shared.begin(), [&](int label) {
            return std::count(d_labels.begin(), d_labels.end(), label) > 1 ? label : 0;
        });
        return shared;
    }

private:
    const ArrayXd& envelope_of(int at) {
        if (d_envelopes[at].size() == 0) {
            d_envelopes[at] = envelope(d_signals[at], d_levels);
        }
        return d_envelopes[at];
    }

    /// Whether the candidates in the set of `member` alternate with all the other candidates.
    bool alternates_with_rest(int member, const std::vector<int>& candidates) {
        ArrayXd own = ArrayXd::Zero(envelope_of(member).size());
        ArrayXd rest = own;
        for (const int each : candidates) {
            (d_labels[each] == d_labels[member] ? own : rest) += envelope_of(each);
        }
        return alternation(own, rest) > least_alternation;
    }

    const std::vector<Signal>& d_signals;
    const NoiseLevels& d_levels;
    std::vector<int> d_labels;
    std::vector<ArrayXd> d_envelopes;
};

} // namespace

std::vector<int> turn_labels(const std::vector<Signal>& signals, const NoiseLevels& levels) {
    Labeller labeller(signals, levels);
    for (int first = 0; first < int(signals.size()); ++first) {
        if (const std::vector<int> candidates = companions(signals, first); candidates.size() > 1) {
            for (const int hop : hops_among(candidates, signals, levels.spectrogram.rows())) {
                labeller.unite(first, hop);
            }
            labeller.unite_tones(candidates);
        }
    }
    return labeller.shared_labels();
}

} // namespace gr::directloc
