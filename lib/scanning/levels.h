// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/algebra.h"
#include "scanning/spectrogram.h"

namespace gr::directloc {

/// A window's tiles, measured against the noise that the window itself shows.
struct Levels {
    /// `widest` is in bins: a steady signal wider than that is taken for noise.
    Levels(const Spectrogram& spectrogram, int widest);

    /// Adds a tile's products to `packed`, scaled so that each channel's noise is 1 in a cell.
    void add_products(int bin, int row, float* packed) const;

    const Spectrogram& spectrogram;
    Eigen::ArrayXf floor;   ///< a tile's power of noise, for each bin
    Eigen::ArrayXf surges;  ///< by how much the whole band is louder, for each row
    Eigen::ArrayXXf ratios; ///< (bins, rows) of power over both; noise has a mean of 1
    Eigen::ArrayXf scales;  ///< 1 / each channel's share of the noise amplitude; 0 if it is dead
    int live_channels = 0;
    /// The shape of a gamma distribution whose tail is no lighter than that of a tile of noise.
    double shape = 1;

private:
    void measure_channels();
};

/// Between a Hermitian matrix and the layout of `Spectrogram::add_products`.
MatrixXcd unpacked(const Eigen::Ref<const VectorXd>& packed, int channels);
/// The dot product of this with a packed matrix S is the trace of `hermitian` times S.
Eigen::VectorXf packed_for_trace(const MatrixXcd& hermitian);

} // namespace gr::directloc
