// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/products.h"

#include <Eigen/Core>

namespace gr::directloc {

class Fft;

/// The Gabor transform of every channel, kept until a window is taken.
///
/// A cell is one bin of one frame, and frames start `bins` samples apart. A frame's Gaussian
/// taper is 109 dB down two frames and two bins away, so that a loud signal stays in its own cells.
/// White noise of power 1 has power 1 in every cell. Bins run from the lowest frequency up.
class DIRECTLOC_API Spectrogram {
public:
    /// A tile is this many frames of one bin.
    static constexpr int frames_in_tile = 4;
    static constexpr int frames_in_taper = 4;
    /// Neighbouring cells have correlated noise, so (the sum over n of exp(-pi n^2))^2 of them make
    /// one independent snapshot.
    static constexpr double cells_in_snapshot = 1.18;

    Spectrogram(int channels, int bins);
    ~Spectrogram();

    int channels() const { return d_channels; }
    int bins() const { return d_bins; }
    /// The number of complete rows. A row is the tiles of all bins at one time.
    int rows() const { return d_frames / frames_in_tile; }
    /// The samples that have been added since the start of row 0.
    int64_t age() const;

    void add(const Sample* const* channels, int64_t count);
    /// Forgets the complete rows. The remaining frames begin the next window.
    void drop_rows();
    void reset();

    /// (bins, rows): each tile's sum over channels and frames.
    Eigen::Map<const Eigen::ArrayXXf> powers() const { return {d_powers.data(), d_bins, rows()}; }
    Sample cell(int bin, int frame, int channel) const { return spectrum(frame, channel)[bin]; }
    /// Adds a tile's sum of x x^H to `packed`, with channel i scaled by `gain` times `scales[i]`.
    /// For i <= j, [i * channels + j] has the real part of entry (i, j), and for i < j,
    /// [j * channels + i] has its imaginary part.
    void add_products(int bin, int row, float gain, const float* scales, float* packed) const;

private:
    Sample* spectrum(int frame, int channel) const;
    void transform_frame(const Sample* const* channels, int64_t start);

    int d_channels;
    int d_bins;
    std::unique_ptr<Fft> d_fft;
    Eigen::ArrayXXf d_taper;
    Eigen::ArrayXXcf d_pending; // a column for each channel
    int d_filled = 0;
    std::vector<AlignedFloats> d_spectra; // one for each row
    std::vector<float> d_powers;
    int d_frames = 0;
};

constexpr int max_scanned_channels = 32;

} // namespace gr::directloc
