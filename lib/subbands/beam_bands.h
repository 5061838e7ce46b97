// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "subbands/fourier.h"
#include "subbands/site_summary.h"

#include <optional>

namespace gr::directloc {

/// Which frames of a window to look at.
struct FrameChoice {
    int bands;
    int64_t first; ///< in frames, which start half their length apart
    int64_t count;
    int64_t stride;
};

/// A site's one or two beams in sub-bands, each band a slow series of frames.
class BeamBands {
public:
    /// The beams of one band, made orthonormal over the frames.
    struct Band {
        Eigen::Map<Eigen::MatrixXcf> series; ///< (frames, beams)
        /// (lags, beams): the size of each series' correlation with itself, 1 to 3 frames later.
        Eigen::Array<float, 3, 2> memory;
    };

    /// Replaces what was held, in the same memory. `fourier` has the size of a frame.
    void split(const Sample* const* channels, const FrameChoice& choice, const SiteSummary& summary,
               const Fourier& fourier);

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
