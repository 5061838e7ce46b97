// SPDX-License-Identifier: GPL-3.0-or-later
#include "scanning/spectrogram.h"

#include "subbands/fourier.h"

#include <algorithm>
#include <array>

namespace gr::directloc {
namespace {
constexpr int pending_frames = 12;
// A cache line between spectra keeps a tile's cells from all falling into one set of the cache.
constexpr int padding = 8;
} // namespace

Spectrogram::Spectrogram(int channels, int bins)
    : d_channels(channels), d_bins(bins), d_fourier(std::make_unique<Fourier>(bins)),
      d_taper(2 * bins, frames_in_taper), d_pending(pending_frames * bins, channels) {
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
    return Fourier::samples_in(d_spectra[frame / frames_in_tile]) +
           (channel * frames_in_tile + frame % frames_in_tile) * (d_bins + padding);
}

void Spectrogram::add(const Sample* const* channels, int64_t count) {
    for (int64_t used = 0; used < count;) {
        const int taken = int(std::min<int64_t>(count - used, d_pending.rows() - d_filled));
        for (int channel = 0; channel < d_channels; ++channel) {
            std::copy_n(channels[channel] + used, taken, &d_pending(d_filled, channel));
        }
        used += taken;
        d_filled += taken;
        int start = 0;
        for (; start + frames_in_taper * d_bins <= d_filled; start += d_bins) {
            transform_frame(start);
        }
        d_filled -= start;
        for (int channel = 0; channel < d_channels && start > 0; ++channel) {
            std::copy_n(&d_pending(start, channel), d_filled, &d_pending(0, channel));
        }
    }
}

void Spectrogram::transform_frame(int start) {
    const std::size_t row = d_frames / frames_in_tile;
    if (row == d_spectra.size()) {
        d_spectra.emplace_back(2 * d_channels * frames_in_tile * (d_bins + padding));
        d_powers.resize(d_spectra.size() * d_bins);
    }
    float* powers = &d_powers[row * d_bins];
    if (d_frames % frames_in_tile == 0) {
        std::fill_n(powers, d_bins, 0.0F);
    }
    Eigen::Map<Eigen::ArrayXf> folded(reinterpret_cast<float*>(d_fourier->input().data()),
                                      2 * d_bins);
    for (int channel = 0; channel < d_channels; ++channel) {
        const Eigen::Map<const Eigen::ArrayXXf> parts(
            reinterpret_cast<const float*>(&d_pending(start, channel)), 2 * d_bins,
            frames_in_taper);
        folded = parts.col(0) * d_taper.col(0) + parts.col(1) * d_taper.col(1) +
                 parts.col(2) * d_taper.col(2) + parts.col(3) * d_taper.col(3);
        Sample* cells = spectrum(d_frames, channel);
        d_fourier->transform(cells);
        const auto* values = reinterpret_cast<const float*>(cells);
        for (std::ptrdiff_t bin = 0, bins = d_bins; bin < bins; ++bin) {
            powers[bin] +=
                values[2 * bin] * values[2 * bin] + values[2 * bin + 1] * values[2 * bin + 1];
        }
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
