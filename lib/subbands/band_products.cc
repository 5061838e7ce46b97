// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/band_products.h"

namespace gr::directloc {
namespace {
constexpr int batches_per_flush = 32;
// Two cache lines of samples, and a multiple of every instruction set's lanes.
constexpr int row_unit = 16;
} // namespace

BandProducts::BandProducts(int channels, int bands, const std::string& instruction_set)
    : d_kernels(stream_kernels(instruction_set)), d_layout{channels, d_kernels.lanes,
                                                           d_kernels.tile, frames_in_batch},
      d_table(d_layout, 1), d_bands(bands), d_groups((bands + d_layout.lanes - 1) / d_layout.lanes),
      d_padded_bands((bands + row_unit - 1) / row_unit * row_unit),
      d_group_size(d_table.size() * d_layout.lanes),
      d_spectra(2 * d_padded_bands * frames_in_batch * channels),
      d_planes(3 * d_layout.plane_stride()), d_sums(d_groups * d_group_size),
      d_totals(d_groups * d_group_size) {}

void BandProducts::start(const Eigen::ArrayXf& floors) {
    d_floors = floors;
    d_totals.setZero();
    d_frames = 0;
    d_batches = 0;
}

bool BandProducts::is_empty(int group, int frames) const {
    const int lanes = d_layout.lanes;
    for (int channel = 0; channel < d_layout.channels; ++channel) {
        const Eigen::Map<const Eigen::ArrayXXcf, 0, Eigen::OuterStride<>> spectra(
            spectrum(channel, 0) + group * lanes, lanes, frames,
            Eigen::OuterStride<>(d_padded_bands));
        for (int lane = 0; lane < lanes; ++lane) {
            // Written so that a NaN is not empty, and reaches its channel's entries.
            if (!(spectra.row(lane).abs2().sum() <= d_floors[channel] * float(frames))) {
                return false;
            }
        }
    }
    return true;
}

void BandProducts::add_batch(int frames) {
    std::vector<const Sample*> channels(d_layout.channels);
    for (int channel = 0; channel < d_layout.channels; ++channel) {
        channels[channel] = spectrum(channel, 0);
    }
    for (int group = 0; group < d_groups; ++group) {
        if (!is_empty(group, frames)) {
            d_kernels.multiply_lanes(
                d_layout, {channels.data(), group * d_layout.lanes, d_padded_bands, false}, frames,
                d_planes.data(), d_sums.data() + group * d_group_size);
        }
    }
    d_frames += frames;
    if (++d_batches % batches_per_flush == 0) {
        flush_to_double();
    }
}

void BandProducts::flush_to_double() {
    Eigen::Map<Eigen::ArrayXf> sums(d_sums.data(), d_totals.size());
    d_totals += sums.cast<double>();
    sums.setZero();
}

Matrices BandProducts::take() {
    flush_to_double();
    const int channels = d_layout.channels;
    const int lanes = d_layout.lanes;
    Matrices matrices(std::size_t(d_bands) * channels * channels);
    for (int band = 0; band < d_bands; ++band) {
        Eigen::Map<Eigen::MatrixXcd> matrix(&matrices[band * channels * channels], channels,
                                            channels);
        d_table.assemble(&d_totals[band / lanes * d_group_size + d_kernels.lane_of(band % lanes)],
                         lanes, 1.0 / double(d_frames), matrix.data());
        if (!(matrix.diagonal().real().array() > d_floors.cast<double>()).any()) {
            matrix.setZero();
        }
    }
    return matrices;
}

} // namespace gr::directloc
