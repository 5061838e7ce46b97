// SPDX-License-Identifier: GPL-3.0-or-later
#include "scanning/noise_levels.h"

#include <algorithm>

namespace gr::directloc {
namespace {

using Eigen::ArrayXf;
constexpr int frames_in_tile = Spectrogram::frames_in_tile;
// The noise floor is kept at most 20 dB below the band's typical floor, and 90 dB below the band's
// peak. Anything lower is a filter's stopband or rounding.
constexpr float min_floor_to_typical = 1e-2F;
constexpr float min_floor_to_peak = 1e-9F;
// A channel is dead if its noise power is below this fraction of the channels' median.
constexpr float dead_channel = 1e-4F;
// Up to this ratio to the floor, a bin or a tile is taken to hold only noise.
constexpr float quiet_bin = 1.5F;
constexpr float quiet_tile = 2.5F;
// The number of tiles that are sampled to measure each channel's noise.
constexpr int max_probes = 256;

float quantile(ArrayXf values, double share) {
    auto* chosen = values.data() + std::lround(share * double(values.size() - 1));
    std::nth_element(values.data(), chosen, values.data() + values.size());
    return *chosen;
}

/// Each bin's mean over time, without the rows that stand out: bursts do not raise it.
ArrayXf steady_powers(const Eigen::Map<const Eigen::ArrayXXf>& powers) {
    const Eigen::Index rows = powers.cols();
    const Eigen::Index part = std::max<Eigen::Index>(rows / 4, 1);
    ArrayXf least = ArrayXf::Constant(powers.rows(), std::numeric_limits<float>::max());
    for (Eigen::Index first = 0; first + part <= rows; first += part) {
        least = least.min(powers.middleCols(first, part).rowwise().mean());
    }
    const ArrayXf limit = quiet_tile * least;
    ArrayXf sums = ArrayXf::Zero(powers.rows());
    ArrayXf counts = sums;
    for (Eigen::Index row = 0; row < rows; ++row) {
        for (Eigen::Index bin = 0; bin < powers.rows(); ++bin) {
            const float is_quiet = powers(bin, row) <= limit[bin] ? 1.0F : 0.0F;
            sums[bin] += is_quiet * powers(bin, row);
            counts[bin] += is_quiet;
        }
    }
    return sums / counts.max(1.0F);
}

template <typename Pick>
ArrayXf sliding(const ArrayXf& values, int reach, const Pick& pick) {
    ArrayXf picked(values.size());
    for (int bin = 0; bin < values.size(); ++bin) {
        const int first = std::max(bin - reach, 0);
        const int end = std::min(bin + reach + 1, int(values.size()));
        picked[bin] = pick(values.segment(first, end - first));
    }
    return picked;
}

/// A morphological opening: it takes off every peak narrower than `widest`, and keeps a slope.
ArrayXf floor_under(const ArrayXf& steady, int widest) {
    const ArrayXf smooth = sliding(steady, 2, [](const auto& near) { return quantile(near, 0.5); });
    const ArrayXf eroded =
        sliding(smooth, widest / 2, [](const auto& near) { return near.minCoeff(); });
    const ArrayXf opened = sliding(eroded, widest / 2, [](const auto& near) {
                               return near.maxCoeff();
                           }).max(std::numeric_limits<float>::min());
    // A minimum of noisy values is biased low, so rescale to the mean of the bins that hold only
    // noise.
    const ArrayXf ratios = steady / opened;
    const auto is_quiet = ratios < quiet_bin * quantile(ratios, 0.1);
    const auto count = float(is_quiet.count());
    return count > 0 ? ArrayXf(opened * (is_quiet.select(ratios, 0.0F).sum() / count)) : opened;
}

} // namespace

NoiseLevels::NoiseLevels(const Spectrogram& source, int widest) : spectrogram(source) {
    const auto powers = source.powers();
    floor = floor_under(steady_powers(powers), widest);
    floor = floor.max(std::max(min_floor_to_typical * quantile(floor, 0.75),
                               min_floor_to_peak * powers.maxCoeff()));
    ratios = powers.colwise() * floor.inverse();

    // A spark or a step of gain lifts even the quietest quarter of the band.
    row_gains.resize(ratios.cols());
    const int stride = std::max(source.bins() / 64, 1);
    for (int row = 0; row < ratios.cols(); ++row) {
        row_gains[row] = quantile(ratios.col(row)(Eigen::seq(0, Eigen::last, stride)), 0.25);
    }
    row_gains /= std::clamp(quantile(row_gains, 0.25), 0.5F, 1.0F);
    row_gains = (row_gains > quiet_bin).select(row_gains, 1.0F);
    ratios.rowwise() /= row_gains.transpose();
    measure_channels();
}

void NoiseLevels::measure_channels() {
    const int channels = spectrogram.channels();
    scales = ArrayXf::Ones(channels);
    Eigen::VectorXf sums = Eigen::VectorXf::Zero(channels * channels);
    const ArrayXf means = ratios.rowwise().mean();
    int cells = 0;
    for (int probe = 0; probe < max_probes; ++probe) {
        // An odd stride visits every bin.
        const int bin = probe * 37 % spectrogram.bins();
        const int row = probe % spectrogram.rows();
        if (means[bin] < quiet_bin && ratios(bin, row) < quiet_tile) {
            add_products(bin, row, sums.data());
            cells += frames_in_tile;
        }
    }
    live_channels = channels;
    const MatrixXcd noise = unpacked(sums.cast<double>(), channels);
    const ArrayXf powers = noise.diagonal().real().cast<float>();
    if (cells < 16 * channels || !(powers.sum() > 0)) {
        shape = frames_in_tile * channels / Spectrogram::cells_in_snapshot;
        return;
    }
    const auto is_live = powers > dead_channel * quantile(powers, 0.5);
    live_channels = int(is_live.count());
    scales = is_live.select((powers.mean() / powers).sqrt(), 0.0F);
    // Unequal or correlated noise has fewer degrees of freedom than there are channels: about the
    // trace over the largest eigenvalue, corrected for that eigenvalue's sampling bias.
    const double noise_limit = std::pow(1 + std::sqrt(double(channels) / cells), 2);
    const double effective_channels = powers.sum() * noise_limit / eigensystem(noise).values[0];
    shape = frames_in_tile * std::min<double>(effective_channels, channels) /
            Spectrogram::cells_in_snapshot;
}

void NoiseLevels::add_products(int bin, int row, float* packed) const {
    const auto cells = float(frames_in_tile * spectrogram.channels());
    const float gain = std::sqrt(cells) / std::sqrt(floor[bin] * row_gains[row]);
    spectrogram.add_products(bin, row, gain, scales.data(), packed);
}

MatrixXcd unpacked(const Eigen::Ref<const VectorXd>& packed, int channels) {
    MatrixXcd matrix(channels, channels);
    for (int i = 0; i < channels; ++i) {
        matrix(i, i) = packed[i * channels + i];
        for (int j = i + 1; j < channels; ++j) {
            matrix(i, j) = {packed[i * channels + j], packed[j * channels + i]};
            matrix(j, i) = std::conj(matrix(i, j));
        }
    }
    return matrix;
}

Eigen::VectorXf packed_for_trace(const MatrixXcd& hermitian) {
    const Eigen::Index channels = hermitian.rows();
    Eigen::VectorXf packed(channels * channels);
    for (Eigen::Index i = 0; i < channels; ++i) {
        packed[i * channels + i] = float(hermitian(i, i).real());
        for (Eigen::Index j = i + 1; j < channels; ++j) {
            packed[i * channels + j] = float(2 * hermitian(i, j).real());
            packed[j * channels + i] = float(2 * hermitian(i, j).imag());
        }
    }
    return packed;
}

} // namespace gr::directloc
