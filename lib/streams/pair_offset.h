// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "streams/fourier.h"

#include <optional>

namespace gr::directloc {

/// A site's one or two beams in sub-bands, each band a slow series of frames.
class BeamBands {
public:
    /// The beams of one band, made orthonormal over the frames.
    struct Band {
        Eigen::MatrixXcf series; ///< (frames, beams)
        /// (lags, beams): the size of each series' correlation with itself, 1 to 3 frames later.
        Eigen::ArrayXXf memory;
    };

    /// `beams` is (samples, beams); `fourier` sets the number of bands.
    BeamBands(const Eigen::MatrixXcf& beams, const Fourier& fourier);

    const Eigen::ArrayXf& powers() const { return d_powers; }
    const Band& band(int index);

private:
    std::vector<Eigen::MatrixXcf> d_spectra; // for each beam, (bands, frames)
    Eigen::ArrayXf d_powers;
    std::vector<Band> d_bands; // filled on first use: most pairs need only a few
};

/// By how many cycles a frame `second` runs faster than `first`, within a quarter either way.
///
/// In a band that both sites hear, the product of their beams turns at the offset, whatever the
/// delay between them. The bands' spectra of that product are added as powers to find the offset,
/// which is then refined on the likelihood of the beams' canonical correlations. The result is
/// nothing if the sites share no signal, and 0 if the offset is within three sigma of 0.
///
/// `fourier` must be at least twice as long as the series, and zero past their end.
std::optional<double> pair_offset(BeamBands& first, BeamBands& second, const Fourier& fourier);

} // namespace gr::directloc
