// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "subbands/fourier.h"
#include "subbands/site_summary.h"

#include <optional>

namespace gr::directloc {

/// Selects `count` frames of a window, `stride` frames apart, each of `bands` samples.
struct FrameChoice {
    int bands;
    int64_t first; ///< in frames, which start half their length apart
    int64_t count;
    int64_t stride;
};

/// The short-time Fourier transform of a site's one or two eigenbeams: for each band, a time series
/// with one value a frame.
class BeamSubbands {
public:
    /// The beams of one band, made orthonormal over the frames.
    struct Band {
        Eigen::Map<Eigen::MatrixXcf> series; ///< (frames, beams)
        /// (lags, beams): the magnitude of each series' autocorrelation at 1 to 3 frames.
        Eigen::Array<float, 3, 2> autocorrelation;
    };

    /// Replaces what was held, in the same memory. `fft` has the size of a frame.
    void split(const Sample* const* channels, const FrameChoice& choice, const SiteSummary& summary,
               const Fft& fft);

    const Eigen::ArrayXf& powers() const { return d_powers; }
    const Band& band(int index);

private:
    Eigen::Index d_frames = 0;
    Eigen::Index d_beams = 0;
    std::vector<Sample> d_series; // by band, then beam, then frame
    Eigen::ArrayXf d_powers;
    std::vector<std::optional<Band>> d_bands; // made on first use: most pairs need only a few
};

} // namespace gr::directloc
