// SPDX-License-Identifier: GPL-3.0-or-later
#include "streams/beam_bands.h"

#include "streams/sample_loops.h"

namespace gr::directloc {

using Eigen::Index;

namespace {

// Without the mean, or the receivers' DC spikes would look like locked oscillators.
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

void BeamBands::split(const Sample* const* channels, const FrameChoice& choice,
                      const SiteSummary& summary, const Fourier& fourier) {
    const int size = fourier.size();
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
    Eigen::ArrayXXcf spectra(size, frames_in_piece);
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
                weigh(&formed[place], {}, window.data(), size, fourier.input().data());
                spectra.col(frame) = fourier.transform();
            }
            for (int band = 0; band < size; ++band) {
                auto piece = series.col(band).segment(beam * d_frames + first, frames);
                piece = spectra.row(band).head(frames).transpose();
            }
        }
    }
    for (int band = 0; band < size; ++band) {
        d_powers[band] = Eigen::Map<Eigen::VectorXf>(reinterpret_cast<float*>(&series(0, band)),
                                                     2 * series.rows())
                             .squaredNorm();
    }
}

const BeamBands::Band& BeamBands::band(int index) {
    if (d_bands[index]) {
        return *d_bands[index];
    }
    Band& band =
        d_bands[index].emplace(Band{{&d_series[index * d_frames * d_beams], d_frames, d_beams},
                                    Eigen::Array<float, 3, 2>::Zero()});
    for (Index beam = 0; beam < d_beams; ++beam) {
        auto series = band.series.col(beam);
        // Twice, because what is left of a strong signal is mostly rounding.
        for (int pass = 0; pass < 2 && beam > 0; ++pass) {
            add_weighted(band.series.data(), {}, -band.series.col(0).dot(series), int(d_frames),
                         series.data());
        }
        Eigen::Map<Eigen::VectorXf> parts(reinterpret_cast<float*>(series.data()), 2 * d_frames);
        const float norm = parts.norm();
        parts *= norm > 1e-12F ? 1 / norm : 0;
        for (Index lag = 1; lag <= band.memory.rows(); ++lag) {
            band.memory(lag - 1, beam) =
                std::abs(series.head(d_frames - lag).dot(series.tail(d_frames - lag)));
        }
    }
    return band;
}

} // namespace gr::directloc
