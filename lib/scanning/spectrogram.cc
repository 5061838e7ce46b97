// SPDX-License-Identifier: GPL-3.0-or-later
#include "scanning/spectrogram.h"

#include "scanning/frame_loops.h"
#include "subbands/fourier.h"

#include <algorithm>
#include <array>

namespace gr::directloc {
namespace {
// A cache line between spectra keeps a tile's cells from all falling into one set of the cache.
constexpr int padding = 8;
} // namespace

Spectrogram::Spectrogram(int channels, int bins)
    : d_channels(channels), d_bins(bins), d_fft(std::make_unique<Fft>(bins)),
      d_taper(2 * bins, frames_in_taper), d_pending(2 * frames_in_taper * bins, channels) {
    const int length = frames_in_taper * bins;
    for (int index = 0; index < length; ++index) {
        const double frames = (index + 0.5 - length / 2.0) / bins;
        const double weight = std::exp(-pi * frames * frames) * std::sqrt(std::sqrt(2.0) / bins);
        // The changing sign moves the centre frequency to the middle bin.
        d_taper(2 * index) = d_taper(2 * index + 1) = float(index % 2 == 0 ? weight : -weight);
    }
}

Spectrogram::~Spectrogram() = default;

int64_t Spectrogram::age() const {
    return int64_t(d_frames) * d_bins + d_filled - (frames_in_taper - 1) * d_bins / 2;
}

Sample* Spectrogram::spectrum(int frame, int channel) const {
    return Fft::samples_in(d_spectra[frame / frames_in_tile]) +
           (channel * frames_in_tile + frame % frames_in_tile) * (d_bins + padding);
}

void Spectrogram::add(const Sample* const* channels, int64_t count) {
    // Only the frames that began before these samples need a copy of them.
    const int length = frames_in_taper * d_bins;
    const int copied = int(std::min<int64_t>(count, length));
    std::array<const Sample*, max_scanned_channels> pending{};
    for (int channel = 0; channel < d_channels && count > 0; ++channel) {
        std::copy_n(channels[channel], copied, &d_pending(d_filled, channel));
        pending[channel] = &d_pending(0, channel);
    }
    int64_t start = -d_filled;
    for (; start + length <= count; start += d_bins) {
        transform_frame(start < 0 ? pending.data() : channels,
                        start < 0 ? start + d_filled : start);
    }
    for (int channel = 0; channel < d_channels && count > 0 && start > -d_filled; ++channel) {
        const Sample* rest =
            start < 0 ? pending[channel] + start + d_filled : channels[channel] + start;
        std::copy(rest, rest + (count - start), &d_pending(0, channel));
    }
    d_filled = int(count - start);
}

void Spectrogram::transform_frame(const Sample* const* channels, int64_t start) {
    const std::size_t row = d_frames / frames_in_tile;
    if (row == d_spectra.size()) {
        d_spectra.emplace_back(2 * d_channels * frames_in_tile * (d_bins + padding));
        d_powers.resize(d_spectra.size() * d_bins);
    }
    float* powers = &d_powers[row * d_bins];
    if (d_frames % frames_in_tile == 0) {
        std::fill_n(powers, d_bins, 0.0F);
    }
    for (int channel = 0; channel < d_channels; ++channel) {
        fold_frames(channels[channel] + start, d_taper.data(), d_bins, d_fft->input().data());
        Sample* cells = spectrum(d_frames, channel);
        d_fft->transform(cells);
        add_powers(cells, d_bins, powers);
    }
    ++d_frames;
}

void Spectrogram::drop_rows() {
    if (const int last = rows(); last > 0 && d_frames % frames_in_tile != 0) {
        std::swap(d_spectra[0], d_spectra[last]);
        std::copy_n(&d_powers[std::size_t(last) * d_bins], d_bins, d_powers.begin());
    }
    d_frames %= frames_in_tile;
}

void Spectrogram::reset() {
    d_frames = 0;
    d_filled = 0;
}

void Spectrogram::add_products(int bin, int row, float gain, const float* scales,
                               float* packed) const {
    using Frames = Eigen::Array<float, frames_in_tile, 1>;
    std::array<Frames, max_scanned_channels> real;
    std::array<Frames, max_scanned_channels> imag;
    const std::ptrdiff_t stride = d_bins + padding;
    const Sample* cell = spectrum(row * frames_in_tile, 0) + bin;
    for (int i = 0; i < d_channels; ++i, cell += frames_in_tile * stride) {
        const Sample a = cell[0];
        const Sample b = cell[stride];
        const Sample c = cell[2 * stride];
        const Sample d = cell[3 * stride];
        real[i] = Frames(a.real(), b.real(), c.real(), d.real()) * (gain * scales[i]);
        imag[i] = Frames(a.imag(), b.imag(), c.imag(), d.imag()) * (gain * scales[i]);
    }
    for (int i = 0; i < d_channels; ++i) {
        packed[i * d_channels + i] += (real[i].square() + imag[i].square()).sum();
        for (int j = i + 1; j < d_channels; ++j) {
            packed[i * d_channels + j] += (real[i] * real[j] + imag[i] * imag[j]).sum();
            packed[j * d_channels + i] += (imag[i] * real[j] - real[i] * imag[j]).sum();
        }
    }
}

} // namespace gr::directloc
