// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/products.h"

#include <cstdint>

namespace gr::directloc {

/// A column-major square matrix, or several one after another.
using Matrices = std::vector<std::complex<double>>;

/// The count, mean and scatter matrix of a run of snapshots. Without removal of the mean, `mean` is
/// empty.
struct DIRECTLOC_API Moments {
    int64_t count = 0;
    std::vector<std::complex<double>> mean;
    Matrices scatter; ///< the sum of (x - mean)(x - mean)^H

    /// Becomes the moments of both runs together, by Chan's pairwise update.
    void merge(const Moments& other);
    Matrices covariance() const;
};

/// Sums x x^H over snapshots that arrive in pieces of any size.
///
/// Rounding depends only on a snapshot's place in the run, so the pieces' sizes have no effect on
/// the result. A NaN or infinity spoils only its own channel's row and column.
class DIRECTLOC_API CovarianceAccumulator {
public:
    explicit CovarianceAccumulator(int channels, bool remove_mean = false,
                                   const std::string& instruction_set = "");

    int channels() const { return d_layout.channels; }
    int64_t count() const { return d_count; }

    /// Takes in samples `first` to `first + count` of each channel.
    void add(const Sample* const* channels, int64_t first, int64_t count);

    /// Returns what was added, and starts afresh.
    Moments take();

private:
    /// Writes one sample into the planes, whose layout `PlaneLayout` describes.
    void place(float* row, int position, Sample sample) const;
    void fill(const Sample* samples, float* row, int count) const;
    void pad(int channel, Sample value);
    void centre(int steps);
    void multiply_filled();
    void multiply(const BatchSource& source, int steps);
    void flush_to_double();

    const StreamKernels& d_kernels;
    PlaneLayout d_layout;
    ProductTable d_table;
    bool d_remove_mean;
    AlignedFloats d_planes;
    AlignedFloats d_sums;
    std::vector<double> d_totals;
    std::vector<Sample> d_pivots;
    std::vector<std::complex<double>> d_centred_sums; // the sums of x - pivot
    int64_t d_count = 0;
    int64_t d_batches = 0;
    int d_filled = 0;
};

/// The covariance by plain double-precision loops, to test the kernels against.
DIRECTLOC_API Matrices reference_covariance(const Sample* const* samples, int channels,
                                            int64_t count, bool remove_mean);

} // namespace gr::directloc
