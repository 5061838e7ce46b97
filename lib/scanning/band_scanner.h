// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "scanning/spectrogram.h"

namespace gr::directloc {

/// One signal that a scan has detected.
struct ScannedSignal {
    double frequency; ///< from the centre; like `bandwidth`, a fraction of the sample rate
    double bandwidth;
    double start; ///< in samples from the window's end, so below 0
    double stop;
    double snapshots;            ///< the number of independent snapshots in `covariance`
    bool is_suspect;             ///< it may be only leakage or a mixture of other signals
    int turn_label;              ///< shared by signals that take turns from one direction, or 0
    Eigen::MatrixXcd covariance; ///< of its time-frequency cells, at a mean noise of 1
};

/// The result of scanning one window of samples.
struct ScannedWindow {
    bool is_valid = true;               ///< false if the samples held NaN, infinity or only zeros
    std::vector<ScannedSignal> signals; ///< strongest first, and then the suspect ones
    Eigen::ArrayXf spectrum;            ///< each bin's mean power, over the band's usual noise
};

/// Detects the signals in one site's spectrogram, and gives each the covariance of only its own
/// time-frequency cells.
class DIRECTLOC_API BandScanner {
public:
    /// A steady signal is found if it is at most `widest` bins wide. Noise alone gives a signal in
    /// a window with a chance of at most `false_alarms`.
    BandScanner(int channels, int bins, int widest, double false_alarms);

    int channels() const { return d_spectrogram.channels(); }
    void add(const Sample* const* channels, int64_t count) { d_spectrogram.add(channels, count); }
    /// Ends the window. Its last few frames count towards the next.
    ScannedWindow take();
    /// Forgets all samples, after a gap or a retune.
    void reset() { d_spectrogram.reset(); }

private:
    Spectrogram d_spectrogram;
    int d_widest;
    double d_false_alarms;
};

} // namespace gr::directloc
