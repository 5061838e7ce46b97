// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/pair_offset.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {
namespace {

using Band = BeamBands::Band;
using Eigen::Index;

// Each is a natural logarithm of odds against chance.
constexpr double shared_signal = 20;
constexpr double beyond_doubt = 200;
constexpr double plain_signal = 40;
constexpr double three_sigma = 4.5;
// So many bands are heard out first, lest a spur in one of them decide.
constexpr int least_bands = 16;

/// The frames that count as one independent term of the product of two series.
float redundancy(const Band& first, Index one, const Band& second, Index other) {
    return 1 + 2 * (first.memory.col(one) * second.memory.col(other)).sum();
}

struct Peak {
    double score = 0;
    double offset = 0;
    std::vector<int> bands;
};

// Bands are added strongest first, and each power of two of them is judged, which serves a narrow
// signal and a wide one alike.
Peak find_peak(BeamBands& first, BeamBands& second, const Fourier& fourier, Index reach) {
    const Eigen::ArrayXf strength = first.powers() * second.powers();
    std::vector<int> order(strength.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](int one, int other) { return strength[one] > strength[other]; });

    Eigen::ArrayXf power = Eigen::ArrayXf::Zero(2 * reach);
    Peak best;
    int terms = 0;
    for (int count = 1; count <= int(order.size()); ++count) {
        const Band& left = first.band(order[count - 1]);
        const Band& right = second.band(order[count - 1]);
        auto product = fourier.input().head(left.series.rows());
        for (Index one = 0; one < left.series.cols(); ++one) {
            for (Index other = 0; other < right.series.cols(); ++other) {
                product =
                    right.series.col(other).array() * left.series.col(one).array().conjugate();
                const float chance =
                    product.matrix().squaredNorm() * redundancy(left, one, right, other);
                if (chance > 0) {
                    const auto spectrum = fourier.transform();
                    power.head(reach) += spectrum.tail(reach).abs2() * (1 / chance);
                    power.tail(reach) += spectrum.head(reach).abs2() * (1 / chance);
                    ++terms;
                }
            }
        }
        if (terms == 0 || ((count & (count - 1)) != 0 && count != int(order.size()))) {
            continue;
        }
        // By chance each term is exponential with mean 1; this is Chernoff's bound on their sum.
        Index bin = 0;
        const double mean = std::max(1.0F, power.maxCoeff(&bin) / float(terms));
        const double score = terms * (mean - 1 - std::log(mean));
        if (score > best.score) {
            best = {score,
                    double(bin - reach) / fourier.size(),
                    {order.begin(), order.begin() + count}};
        }
        if (count >= least_bands && best.score > beyond_doubt) {
            break;
        }
    }
    return best;
}

/// The log-likelihood of offsets close to `centre`. The products are turned back by that much and
/// summed in a few blocks, so that each trial is cheap.
class Likelihood {
public:
    Likelihood(BeamBands& first, BeamBands& second, const std::vector<int>& bands, double centre,
               Index blocks)
        : d_centre(centre), d_weights(bands.size()) {
        const Index frames = first.band(bands.front()).series.rows();
        d_length = (frames + blocks - 1) / blocks;
        blocks = (frames + d_length - 1) / d_length;
        d_sums.setZero(4 * Index(bands.size()), blocks);
        const Eigen::ArrayXcf turn = phasors(0, centre, frames);
        Eigen::VectorXcf turned(frames);
        for (Index index = 0; index < Index(bands.size()); ++index) {
            const Band& left = first.band(bands[index]);
            const Band& right = second.band(bands[index]);
            d_weights[index] = double(frames) / redundancy(left, 0, right, 0);
            for (Index other = 0; other < right.series.cols(); ++other) {
                turned = right.series.col(other).array() * turn;
                for (Index one = 0; one < left.series.cols(); ++one) {
                    for (Index block = 0; block < blocks; ++block) {
                        const Index start = block * d_length;
                        const Index length = std::min(d_length, frames - start);
                        d_sums(4 * index + 2 * one + other, block) =
                            left.series.col(one)
                                .segment(start, length)
                                .dot(turned.segment(start, length));
                    }
                }
            }
        }
    }

    /// The sum over bands of -n log det(I - C C^H), where C correlates the two sites' beams.
    double operator()(double offset) const {
        const Eigen::ArrayXcf turn =
            phasors(0, (offset - d_centre) * double(d_length), d_sums.cols());
        const Eigen::VectorXcf all = d_sums * turn.matrix();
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

/// Golden-section search.
double maximum_of(const Likelihood& function, double low, double high) {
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

std::optional<double> pair_offset(BeamBands& first, BeamBands& second, const Fourier& fourier,
                                  const OffsetSearch& search) {
    const Peak peak = find_peak(first, second, fourier, Index(search.reach * fourier.size()));
    if (peak.score < (search.cautious ? plain_signal : shared_signal)) {
        return std::nullopt;
    }
    const Likelihood near(first, second, peak.bands, peak.offset, 32);
    const double bin = 1.0 / fourier.size();
    const double offset = maximum_of(near, peak.offset - bin, peak.offset + bin);
    const double if_locked = Likelihood(first, second, peak.bands, 0, 1)(0);
    return near(offset) - if_locked > three_sigma ? offset : 0;
}

} // namespace gr::directloc
