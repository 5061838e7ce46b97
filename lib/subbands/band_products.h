// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/covariance_accumulator.h"
#include "subbands/fourier.h"

namespace gr::directloc {

/// Accumulates the covariance of each band from the channels' spectra. The SIMD lanes hold
/// neighbouring bands, and not successive samples, so the spectra need no transposing.
class BandProducts {
public:
    static constexpr int frames_in_batch = 32;

    BandProducts(int channels, int bands, const std::string& instruction_set);

    /// Starts a window. A band in which no channel has more power than its `floors` is empty.
    void start(const Eigen::ArrayXf& floors);
    /// Where the spectrum of a frame of the next batch is to be written.
    Sample* spectrum(int channel, int frame) const {
        return Fft::samples_in(d_spectra) + (channel * frames_in_batch + frame) * d_padded_bands;
    }
    void add_batch(int frames);
    /// The mean over the frames for each band; zeros for an empty one.
    Matrices take();

private:
    bool is_empty(int group, int frames) const;
    void flush_to_double();

    const StreamKernels& d_kernels;
    PlaneLayout d_layout;
    ProductTable d_table;
    int d_bands;
    int d_groups; // the number of groups of bands; a group has one band in each lane
    std::ptrdiff_t d_padded_bands;
    std::ptrdiff_t d_group_size;
    AlignedFloats d_spectra;
    AlignedFloats d_planes;
    AlignedFloats d_sums;
    Eigen::ArrayXd d_totals;
    Eigen::ArrayXf d_floors;
    int64_t d_frames = 0;
    int64_t d_batches = 0;
};

} // namespace gr::directloc
