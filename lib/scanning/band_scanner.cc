// SPDX-License-Identifier: GPL-3.0-or-later
#include "scanning/band_scanner.h"

#include "scanning/turns.h"

#include <algorithm>
#include <stdexcept>

namespace gr::directloc {
namespace {

int checked_bins(int channels, int bins) {
    if (channels < 2 || channels > max_scanned_channels) {
        throw std::invalid_argument("a site that scans needs from 2 to 32 channels");
    }
    if (bins < 16 || bins > 1 << 16 || (bins & (bins - 1)) != 0) {
        throw std::invalid_argument("the bins of a scan must be a power of two from 16 to 65536");
    }
    return bins;
}

ScannedSignal described(const Signal& signal, int turn_label, const NoiseLevels& levels) {
    const Spectrogram& spectrogram = levels.spectrogram;
    const double bins = spectrogram.bins();
    const auto sample_at = [&](double row) {
        return row * Spectrogram::frames_in_tile * bins - double(spectrogram.age());
    };
    // Undo the noise whitening, since a calibration expects the channels' own gains.
    const VectorXcd gains =
        (levels.scales > 0).select(levels.scales.inverse(), 0.0F).cast<Complex>();
    const MatrixXcd mean =
        unpacked(signal.cluster.products / signal.cluster.cells, spectrogram.channels());
    return {(signal.centre() - 0.5) / bins - 0.5,
            std::max(signal.high - signal.low, 1.0) / bins,
            sample_at(signal.start),
            sample_at(std::max(signal.start, signal.stop)),
            signal.cluster.snapshots(),
            signal.is_suspect,
            turn_label,
            gains.asDiagonal() * mean * gains.asDiagonal()};
}

} // namespace

BandScanner::BandScanner(int channels, int bins, int widest, double false_alarms)
    : d_spectrogram(channels, checked_bins(channels, bins)), d_widest(std::clamp(widest, 2, bins)),
      d_false_alarms(false_alarms) {}

ScannedWindow BandScanner::take() {
    ScannedWindow window;
    window.spectrum = Eigen::ArrayXf::Ones(d_spectrogram.bins());
    if (d_spectrogram.rows() == 0) {
        return window;
    }
    const auto powers = d_spectrogram.powers();
    const float total = powers.sum();
    window.is_valid = total > 0 && std::isfinite(total);
    if (window.is_valid) {
        const NoiseLevels levels(d_spectrogram, d_widest);
        const Patches patches(levels, d_false_alarms);
        if (levels.live_channels > 1) {
            const std::vector<Signal> signals = signals_of(grow_clusters(levels, patches), levels);
            const std::vector<int> labels = turn_labels(signals, levels);
            for (std::size_t at = 0; at < signals.size(); ++at) {
                window.signals.push_back(described(signals[at], labels[at], levels));
            }
        }
        window.spectrum = powers.rowwise().mean() / levels.floor.maxCoeff();
    }
    d_spectrogram.drop_rows();
    return window;
}

} // namespace gr::directloc
