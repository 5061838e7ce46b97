// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/algebra.h"
#include "scanning/spectrogram.h"

namespace gr::directloc {

/// The noise level of a spectrogram, estimated from the spectrogram itself, and each tile's power
/// relative to it. A tile is a few frames of one bin, and a row is the tiles of one time.
struct NoiseLevels {
    /// `widest` is in bins: a steady signal wider than that is taken for noise.
    NoiseLevels(const Spectrogram& spectrogram, int widest);

    /// Adds a tile's products to `packed`, scaled so that each channel's noise is 1 in a cell.
    void add_products(int bin, int row, float* packed) const;

    const Spectrogram& spectrogram;
    Eigen::ArrayXf floor;     ///< the noise power of a tile, for each bin
    Eigen::ArrayXf row_gains; ///< for each row, the factor by which the whole band is louder
    Eigen::ArrayXXf ratios;   ///< (bins, rows): power / (floor * row gain); 1 for noise
    Eigen::ArrayXf scales;    ///< 1 / each channel's relative noise amplitude; 0 if it is dead
    int live_channels = 0;
    /// The shape of a gamma distribution whose tail is no lighter than that of a tile of noise.
    double shape = 1;

private:
    void measure_channels();
};

/// The Hermitian matrix that `Spectrogram::add_products` has packed into real numbers.
MatrixXcd unpacked(const Eigen::Ref<const VectorXd>& packed, int channels);
/// The dot product of this with a packed matrix S is the trace of `hermitian` times S.
Eigen::VectorXf packed_for_trace(const MatrixXcd& hermitian);

} // namespace gr::directloc
