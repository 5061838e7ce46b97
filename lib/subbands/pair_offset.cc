// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/pair_offset.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {
namespace {

using Band = BeamSubbands::Band;
using Eigen::Index;

// Thresholds on the natural logarithm of the odds against noise. A peak is a signal from
// `detection_score`, and a strong one from `strong_score`. The search stops early at
// `conclusive_score`. An offset must beat zero offset by `three_sigma`.
constexpr double detection_score = 20;
constexpr double conclusive_score = 200;
constexpr double strong_score = 40;
constexpr double three_sigma = 4.5;
// At least this many bands are summed before stopping early, so that a spur in one cannot decide.
constexpr int min_bands = 16;

/// The number of frames per independent term of the product of two series: 1 + 2 sum r1 r2 over the
/// lags of their autocorrelations (Bartlett).
float correlation_time(const Band& first, Index one, const Band& second, Index other) {
    return 1 + 2 * (first.autocorrelation.col(one) * second.autocorrelation.col(other)).sum();
}

/// A detected offset, in cycles a frame, with its log odds and the bands that gave it.
struct OffsetPeak {
    double score = 0;
    double offset = 0;
    std::vector<int> bands;
};

// Sums the periodograms of the product of the sites' series over bands, strongest first. The sum is
// tested after 1, 2, 4, ... bands, which suits a narrow signal and a wide one alike.
OffsetPeak find_peak(BeamSubbands& first, BeamSubbands& second, const Fft& fft, Index max_offset) {
    const Eigen::ArrayXf strength = first.powers() * second.powers();
    std::vector<int> order(strength.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](int one, int other) { return strength[one] > strength[other]; });

    Eigen::ArrayXf power = Eigen::ArrayXf::Zero(2 * max_offset);
    OffsetPeak best;
    int terms = 0;
    for (int count = 1; count <= int(order.size()); ++count) {
        const Band& left = first.band(order[count - 1]);
        const Band& right = second.band(order[count - 1]);
        auto product = fft.input().head(left.series.rows());
        for (Index one = 0; one < left.series.cols(); ++one) {
            for (Index other = 0; other < right.series.cols(); ++other) {
                product =
                    right.series.col(other).array() * left.series.col(one).array().conjugate();
                const float noise_power =
                    product.matrix().squaredNorm() * correlation_time(left, one, right, other);
                if (noise_power > 0) {
                    const auto spectrum = fft.transform();
                    power.head(max_offset) += spectrum.tail(max_offset).abs2() * (1 / noise_power);
                    power.tail(max_offset) += spectrum.head(max_offset).abs2() * (1 / noise_power);
                    ++terms;
                }
            }
        }
        if (terms == 0 || ((count & (count - 1)) != 0 && count != int(order.size()))) {
            continue;
        }
        // Under noise each term is exponential with mean 1. The score is Chernoff's bound on their
        // sum.
        Index bin = 0;
        const double mean = std::max(1.0F, power.maxCoeff(&bin) / float(terms));
        const double score = terms * (mean - 1 - std::log(mean));
        if (score > best.score) {
            best = {score,
                    double(bin - max_offset) / fft.size(),
                    {order.begin(), order.begin() + count}};
        }
        if (count >= min_bands && best.score > conclusive_score) {
            break;
        }
    }
    return best;
}

/// The log-likelihood of offsets close to `centre`. The products are derotated by `centre` and
/// summed in a few blocks, so that each evaluation is cheap.
class OffsetLikelihood {
public:
    OffsetLikelihood(BeamSubbands& first, BeamSubbands& second, const std::vector<int>& bands,
                     double centre, Index blocks)
        : d_centre(centre), d_weights(bands.size()) {
        const Index frames = first.band(bands.front()).series.rows();
        d_length = (frames + blocks - 1) / blocks;
        blocks = (frames + d_length - 1) / d_length;
        d_sums.setZero(4 * Index(bands.size()), blocks);
        const Eigen::ArrayXcf rotation = phasors(0, centre, frames);
        Eigen::VectorXcf derotated(frames);
        for (Index index = 0; index < Index(bands.size()); ++index) {
            const Band& left = first.band(bands[index]);
            const Band& right = second.band(bands[index]);
            d_weights[index] = double(frames) / correlation_time(left, 0, right, 0);
            for (Index other = 0; other < right.series.cols(); ++other) {
                derotated = right.series.col(other).array() * rotation;
                for (Index one = 0; one < left.series.cols(); ++one) {
                    for (Index block = 0; block < blocks; ++block) {
                        const Index start = block * d_length;
                        const Index length = std::min(d_length, frames - start);
                        d_sums(4 * index + 2 * one + other, block) =
                            left.series.col(one)
                                .segment(start, length)
                                .dot(derotated.segment(start, length));
                    }
                }
            }
        }
    }

    /// The sum over bands of -n log det(I - C C^H), where C correlates the two sites' beams.
    double operator()(double offset) const {
        const Eigen::ArrayXcf rotation =
            phasors(0, (offset - d_centre) * double(d_length), d_sums.cols());
        const Eigen::VectorXcf all = d_sums * rotation.matrix();
        // Above 1, so that signals with no noise at all keep the determinant positive.
        constexpr double unity = 1.0001;
        double total = 0;
        for (Index index = 0; index < d_weights.size(); ++index) {
            const Eigen::Vector4cd c = all.segment<4>(4 * index).cast<std::complex<double>>();
            const double determinant =
                unity * (unity - c.squaredNorm()) + std::norm(c[0] * c[3] - c[1] * c[2]);
            total -= d_weights[index] * std::log(std::max(determinant, 1e-12));
        }
        return total;
    }

private:
    double d_centre;
    Index d_length;
    Eigen::MatrixXcf d_sums;
    Eigen::ArrayXd d_weights;
};

/// Golden-section search. It cannot fail to converge: 18 rounds shrink the bracket to 2e-4 of
/// itself.
double maximum_of(const OffsetLikelihood& function, double low, double high) {
    constexpr double golden = 0.6180339887498949;
    double inner = low + golden * (high - low);
    double inner_value = function(inner);
    for (int round = 0; round < 18; ++round) {
        const double trial = low + high - inner;
        const double value = function(trial);
        const double loser = value > inner_value ? inner : trial;
        if (value > inner_value) {
            inner = trial;
            inner_value = value;
        }
        (loser < inner ? low : high) = loser;
    }
    return inner;
}

} // namespace

std::optional<double> pair_offset(BeamSubbands& first, BeamSubbands& second, const Fft& fft,
                                  const OffsetSearch& search) {
    const OffsetPeak peak = find_peak(first, second, fft, Index(search.max_offset * fft.size()));
    if (peak.score < (search.strong_only ? strong_score : detection_score)) {
        return std::nullopt;
    }
    const OffsetLikelihood near(first, second, peak.bands, peak.offset, 32);
    const double bin = 1.0 / fft.size();
    const double offset = maximum_of(near, peak.offset - bin, peak.offset + bin);
    const double at_zero_offset = OffsetLikelihood(first, second, peak.bands, 0, 1)(0);
    return near(offset) - at_zero_offset > three_sigma ? offset : 0;
}

} // namespace gr::directloc
