// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/beam_subbands.h"

#include "covariance/sample_loops.h"

#include <volk/volk.h>

#include <cstring>

namespace gr::directloc {

using Eigen::Index;

namespace {

// Always VOLK's unaligned form, so that an address cannot change the rounding.
Sample correlate(const Sample* samples, const Sample* conjugated, Index count) {
    Sample sum;
    volk_32fc_x2_conjugate_dot_prod_32fc_u(&sum, samples, conjugated, count);
    return sum;
}

// The mean is removed, or the receivers' DC spikes would look like a shared signal with no offset.
void form_beam(const Sample* const* channels, Index start, int count, const SiteSummary& summary,
               Index beam, Sample* formed) {
    std::fill_n(formed, count, Sample{});
    for (Index channel = 0; channel < summary.beams.rows(); ++channel) {
        if (const Sample weight = summary.beams(channel, beam); weight != Sample{}) {
            add_weighted(channels[channel] + start, summary.mean[channel], weight, count, formed);
        }
    }
}

} // namespace

void BeamSubbands::split(const Sample* const* channels, const FrameChoice& choice,
                         const SiteSummary& summary, const Fft& fft) {
    const int size = fft.size();
    const int hop = size / 2;
    d_frames = choice.count;
    d_beams = summary.beams.cols();
    d_series.resize(std::max<std::size_t>(d_series.size(), d_frames * d_beams * size));
    d_powers.setZero(size);
    d_bands.clear();
    d_bands.resize(size);

    // A few frames at a time, so that all but the result stays in the nearest cache.
    constexpr Index frames_in_piece = 16;
    const Eigen::ArrayXcf window = sine_window(size).cast<Sample>();
    Eigen::ArrayXcf formed((frames_in_piece + 1) * hop);
    const Index row = std::max(size, 8); // whole cache lines, for the transform
    const AlignedFloats piece(2 * row * frames_in_piece);
    Sample* const spectra = Fft::samples_in(piece);
    Eigen::Map<Eigen::ArrayXXcf> series(d_series.data(), d_frames * d_beams, size);
    for (Index first = 0; first < d_frames; first += frames_in_piece) {
        const Index frames = std::min(frames_in_piece, d_frames - first);
        for (Index beam = 0; beam < d_beams; ++beam) {
            for (Index frame = 0; frame < frames; ++frame) {
                const Index start = (choice.first + (first + frame) * choice.stride) * hop;
                const Index place = choice.stride == 1 ? frame * hop : 0;
                if (choice.stride > 1 || frame == 0) {
                    const Index length = choice.stride == 1 ? (frames + 1) * hop : size;
                    form_beam(channels, start, int(length), summary, beam, formed.data());
                }
                multiply_centred(&formed[place], {}, window.data(), size, fft.input().data());
                fft.transform(spectra + frame * row);
            }
            for (int band = 0; band < size; ++band) {
                Sample* const target = &series(beam * d_frames + first, band);
                for (Index frame = 0; frame < frames; ++frame) {
                    // memcpy compiles to one 8-byte move, and a complex assignment to two.
                    std::memcpy(target + frame, spectra + frame * row + band, sizeof(Sample));
                }
            }
        }
    }
    for (int band = 0; band < size; ++band) {
        d_powers[band] = correlate(&series(0, band), &series(0, band), series.rows()).real();
    }
}

const BeamSubbands::Band& BeamSubbands::band(int index) {
    if (d_bands[index]) {
        return *d_bands[index];
    }
    Band& band =
        d_bands[index].emplace(Band{{&d_series[index * d_frames * d_beams], d_frames, d_beams},
                                    Eigen::Array<float, 3, 2>::Zero()});
    for (Index beam = 0; beam < d_beams; ++beam) {
        auto series = band.series.col(beam);
        // Gram-Schmidt against the first beam, twice, since one pass leaves the rounding error of a
        // strong signal.
        for (int pass = 0; pass < 2 && beam > 0; ++pass) {
            add_weighted(band.series.data(), {},
                         -correlate(series.data(), band.series.data(), d_frames), int(d_frames),
                         series.data());
        }
        Eigen::Map<Eigen::VectorXf> parts(reinterpret_cast<float*>(series.data()), 2 * d_frames);
        const float norm = parts.norm();
        parts *= norm > 1e-12F ? 1 / norm : 0;
        for (Index lag = 1; lag <= band.autocorrelation.rows(); ++lag) {
            band.autocorrelation(lag - 1, beam) =
                std::abs(correlate(series.data() + lag, series.data(), d_frames - lag));
        }
    }
    return band;
}

} // namespace gr::directloc
