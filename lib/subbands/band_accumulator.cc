// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/band_accumulator.h"

#include "covariance/sample_loops.h"
#include "subbands/band_products.h"
#include "subbands/delay_estimator.h"
#include "subbands/offset_estimator.h"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::directloc {
namespace {

constexpr int max_bands = 4096;
constexpr int64_t max_entries = int64_t{1} << 24;
constexpr int64_t max_held_samples = int64_t{1} << 27;

// A band is empty only if its power is below this fraction of the receivers' own noise, as in a
// filter's stopband. Comparing with the strongest band would drop a weak wide signal beside a
// strong narrow one.
constexpr float empty_band_fraction = 0.01F;

/// For each channel, the power below which a band is empty. It is -1 if no site can measure its
/// noise.
Eigen::ArrayXf empty_band_floors(const std::vector<SiteChannels>& sites,
                                 const std::vector<SiteSummary>& summaries) {
    Eigen::ArrayXf floors = Eigen::ArrayXf::Zero(sites.back().end());
    if (std::any_of(summaries.begin(), summaries.end(),
                    [](const SiteSummary& summary) { return summary.noise_is_measured; })) {
        for (std::size_t site = 0; site < sites.size(); ++site) {
            floors.segment(sites[site].first, sites[site].count) =
                empty_band_fraction * summaries[site].noise_ceiling;
        }
    } else {
        floors.setConstant(-1);
    }
    return floors;
}

/// exp(2 pi i f lag) for each band's frequency f, in FFT order: it advances a signal by `lag`
/// samples.
Eigen::ArrayXcf advance_phasors(double lag, int bands) {
    Eigen::ArrayXcf factors(bands);
    factors << phasors(0, -lag / bands, bands / 2), phasors(lag / 2, -lag / bands, bands / 2);
    return factors;
}

} // namespace

BandSettings::BandSettings(const std::vector<int>& channels, int bands,
                           std::vector<double> site_delays, bool remove_offsets)
    : sites(lay_out_sites(channels)), bands(bands), site_delays(std::move(site_delays)),
      remove_offsets(remove_offsets) {
    const int64_t total = this->channels();
    const int64_t most = std::min<int64_t>(max_bands, max_entries / (total * total) / 2 * 2);
    if (bands < 2 || bands % 2 != 0 || bands > most) {
        throw std::invalid_argument("bands must be an even number from 2 to " +
                                    std::to_string(most) + ", not " + std::to_string(bands));
    }
    auto& delays = this->site_delays;
    if (delays.empty()) {
        delays.resize(sites.size());
    }
    if (delays.size() != sites.size() ||
        !std::all_of(delays.begin(), delays.end(), [](double x) { return std::isfinite(x); })) {
        throw std::invalid_argument("site_delays must hold " + std::to_string(sites.size()) +
                                    " times in seconds, one for each site, or none");
    }
}

void BandSettings::check_window(int64_t snapshots) const {
    const int64_t longest = max_held_samples / channels();
    if (snapshots < bands || snapshots > longest) {
        throw std::invalid_argument("a window in " + std::to_string(bands) +
                                    " bands must have from " + std::to_string(bands) + " to " +
                                    std::to_string(longest) + " snapshots, not " +
                                    std::to_string(snapshots));
    }
}

std::string BandSettings::rate_error(double sample_rate) const {
    if (!(sample_rate > 0) || !std::isfinite(sample_rate)) {
        return "sub-bands need the sample rate, and none is known; set sample_rate";
    }
    for (const double delay : site_delays) {
        if (std::abs(delay) * sample_rate * channels() > max_held_samples) {
            return "a site delay of " + std::to_string(delay) +
                   " is too long to hold; give site_delays in seconds";
        }
    }
    return "";
}

struct BandAccumulator::Parts {
    BandProducts products;
    Fft fft;
    OffsetEstimator offset_estimator;
    DelayEstimator delay_estimator;
    std::vector<CovarianceAccumulator> within_sites;
};

BandAccumulator::BandAccumulator(const BandSettings& settings, double sample_rate, bool remove_mean,
                                 const std::string& instruction_set)
    : d_settings(settings), d_sample_rate(sample_rate), d_remove_mean(remove_mean),
      d_held(settings.channels()), d_held_back(settings.channels()) {
    if (const auto objection = settings.rate_error(sample_rate); !objection.empty()) {
        throw std::invalid_argument(objection);
    }
    d_parts.reset(new Parts{{channels(), settings.bands, instruction_set},
                            Fft(settings.bands),
                            {settings.sites, settings.bands, sample_rate},
                            DelayEstimator(settings.sites),
                            {}});
    for (std::size_t site = 0; site < settings.sites.size(); ++site) {
        d_delays.push_back(std::llround(settings.site_delays[site] * sample_rate));
        d_parts->within_sites.emplace_back(settings.sites[site].count, true, instruction_set);
    }
    reset();
}

BandAccumulator::~BandAccumulator() = default;

void BandAccumulator::reset() {
    const auto [shortest, longest] = std::minmax_element(d_delays.begin(), d_delays.end());
    for (std::size_t site = 0; site < d_delays.size(); ++site) {
        const SiteChannels& ports = d_settings.sites[site];
        for (int channel = ports.first; channel < ports.end(); ++channel) {
            d_held_back[channel] = *longest - d_delays[site];
            d_held[channel].assign(d_held_back[channel], Sample{});
        }
    }
    d_lead_in = *longest - *shortest;
    d_count = 0;
    d_phases.assign(d_delays.size(), 0);
    d_last_offsets.clear();
}

void BandAccumulator::add(const Sample* const* channels, int64_t first, int64_t count) {
    if (count == 0) {
        return;
    }
    d_settings.check_window(std::max<int64_t>(d_count + count, d_settings.bands));
    for (std::size_t channel = 0; channel < d_held.size(); ++channel) {
        auto& held = d_held[channel];
        const int64_t end = d_held_back[channel] + d_count;
        held.resize(std::max<std::size_t>(held.size(), end + count));
        std::memcpy(&held[end], channels[channel] + first, count * sizeof(Sample));
    }
    d_count += count;
}

void BandAccumulator::advance_phases(const std::vector<double>& offsets, double centre) {
    for (std::size_t site = 0; site < d_last_offsets.size(); ++site) {
        const double cycles = (offsets[site] + d_last_offsets[site]) / 2 * (centre - d_last_centre);
        d_phases[site] = std::remainder(d_phases[site] + cycles, 1.0);
    }
    d_last_offsets = offsets;
    d_last_centre = centre;
}

Matrices BandAccumulator::multiply(const std::vector<const Sample*>& channels, int64_t count,
                                   const std::vector<Sample>& means,
                                   const std::vector<double>& offsets,
                                   const std::vector<double>& fractions) {
    const int bands = d_settings.bands;
    const int hop = bands / 2;
    const int64_t frames = frames_in(count, bands);
    const Fft& fft = d_parts->fft;
    BandProducts& products = d_parts->products;

    // The phase ramp that removes a site's frequency offset is folded into its window function.
    std::vector<Eigen::ArrayXcf> windows;
    std::vector<Eigen::ArrayXcf> frame_phasors;
    std::vector<Eigen::ArrayXcf> band_phasors;
    for (std::size_t site = 0; site < offsets.size(); ++site) {
        const double start = d_phases[site] - offsets[site] * double(count - 1) / 2;
        windows.emplace_back(phasors(0, offsets[site], bands) *
                             sine_window(bands, fractions[site]));
        band_phasors.push_back(advance_phasors(fractions[site], bands));
        frame_phasors.push_back(phasors(start, offsets[site] * hop, frames));
    }
    Eigen::ArrayXcf window(bands);
    for (int64_t first = 0; first < frames; first += BandProducts::frames_in_batch) {
        const int batch = int(std::min<int64_t>(BandProducts::frames_in_batch, frames - first));
        for (std::size_t site = 0; site < offsets.size(); ++site) {
            const SiteChannels& ports = d_settings.sites[site];
            for (int frame = 0; frame < batch; ++frame) {
                window.setZero();
                add_weighted(windows[site].data(), {}, frame_phasors[site][first + frame], bands,
                             window.data());
                for (int channel = ports.first; channel < ports.end(); ++channel) {
                    multiply_centred(channels[channel] + (first + frame) * hop, means[channel],
                                     window.data(), bands, fft.input().data());
                    Sample* const spectrum = products.spectrum(channel, frame);
                    fft.transform(spectrum);
                    if (fractions[site] != 0) {
                        Eigen::Map<Eigen::ArrayXcf>(spectrum, bands) *= band_phasors[site];
                    }
                }
            }
        }
        products.add_batch(batch);
    }
    return products.take();
}

WindowResult BandAccumulator::take(int64_t overlap) {
    d_settings.check_window(d_count);
    // The lead-in is the first samples, for which a delayed site has nothing yet. It is skipped
    // unless that leaves too few samples. If it is kept, those sites have zeros there.
    const bool skip = d_count - d_lead_in >= std::max<int64_t>(d_count / 2, d_settings.bands);
    const int64_t first = skip ? d_lead_in : 0;
    const int64_t count = d_count - first;
    std::vector<const Sample*> samples(d_held.size());
    std::transform(d_held.begin(), d_held.end(), samples.begin(),
                   [&](const auto& held) { return held.data() + first; });

    const auto& sites = d_settings.sites;
    std::vector<SiteSummary> summaries;
    std::vector<Sample> means(d_held.size());
    for (std::size_t site = 0; site < sites.size(); ++site) {
        d_parts->within_sites[site].add(&samples[sites[site].first], 0, count);
        const SiteSummary& summary = summaries.emplace_back(d_parts->within_sites[site].take());
        if (d_remove_mean) {
            std::copy(summary.mean.begin(), summary.mean.end(), &means[sites[site].first]);
        }
    }
    const auto offsets = d_settings.remove_offsets
                             ? d_parts->offset_estimator.measure(samples, count, summaries)
                             : std::vector<double>(sites.size());
    advance_phases(offsets, double(first) + double(count - 1) / 2);
    d_parts->products.start(empty_band_floors(sites, summaries));

    std::vector<double> lags(sites.size()), fractions(sites.size());
    const auto is_single = [](const SiteChannels& site) { return site.count == 1; };
    if (d_tracks_delays && count >= 2 * int64_t{d_settings.bands} &&
        std::any_of(sites.begin(), sites.end(), is_single)) {
        lags = d_parts->delay_estimator.measure(samples, count, summaries, offsets);
    }
    const auto [earliest, latest] = std::minmax_element(lags.begin(), lags.end());
    for (std::size_t site = 0; site < sites.size(); ++site) {
        fractions[site] = lags[site] - std::round(lags[site]);
        for (int channel = sites[site].first; channel < sites[site].end(); ++channel) {
            samples[channel] += std::llround(lags[site]) - std::llround(*earliest);
        }
    }
    const int64_t shared = count - (std::llround(*latest) - std::llround(*earliest));

    WindowResult result{multiply(samples, shared, means, offsets, fractions), shared, {}, {}};
    for (std::size_t site = 0; site < sites.size(); ++site) {
        result.site_delays.push_back((double(d_delays[site]) + lags[site]) / d_sample_rate);
        result.frequency_offsets.push_back(offsets[site] * d_sample_rate);
    }

    const int64_t hop = d_count - overlap;
    for (std::size_t channel = 0; channel < d_held.size(); ++channel) {
        Sample* const held = d_held[channel].data();
        std::memmove(held, held + hop, (overlap + d_held_back[channel]) * sizeof(Sample));
    }
    d_count = overlap;
    d_lead_in = std::max<int64_t>(0, d_lead_in - hop);
    d_last_centre -= double(hop);
    return result;
}

} // namespace gr::directloc
