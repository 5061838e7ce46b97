// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/lag_meter.h"

#include "covariance/sample_loops.h"

#include <algorithm>
#include <cmath>

namespace gr::directloc {
namespace {

using Eigen::Index;

constexpr int shortest_segment = 32, longest_segment = 4096, segments_in_window = 8;
// A signal that needs more is too weak to be hurt by what leaks between bands.
constexpr int64_t most_segments = 256;
// The strongest sites are each tried as the reference, so the cost is linear in the sites.
constexpr std::size_t most_references = 3;
// Of a peak's power over the mean that chance gives. Chance reaches it once in 1e8 windows.
constexpr double clear_peak = 60;
// A second peak of this share means a signal that repeats itself, or a second transmitter.
constexpr double rival_share = 0.8;
// In samples. Sites that are lined up this well are left exactly as they are.
constexpr double negligible_lag = 0.02;
// The most squared coherence that is believed, and what chance often gives, times the segments.
constexpr double most_coherent = 0.9999, by_chance = 4;
constexpr int refinements = 4;

struct Peak {
    double lag = 0;
    double score = 0;
};

/// The square of Hann's window, whose skirts keep a carrier within a few bins.
Eigen::ArrayXf steep_window(int size) {
    return (sine_window(size) * std::sqrt(float(size) / 2)).square().square();
}

/// How much of a correlation that window leaves at a lag.
double taper(Index lag, Index size) {
    return std::exp(-std::pow(pi * double(lag) / double(size), 2));
}

/// Newton's method on the likelihood, in which a bin weighs as its SNR does. Bins that chance could
/// fill are faded out, since their ripple would move a broad peak.
double refined(double lag, const Eigen::ArrayXcf& coherence, double independent) {
    const Index size = coherence.size();
    const Eigen::ArrayXd squares = coherence.abs2().cast<double>().min(most_coherent);
    const Eigen::ArrayXd weights =
        squares.sqrt() / (1 - squares) *
        (squares / (squares + by_chance / independent)).square().square();
    Eigen::ArrayXd turns = Eigen::ArrayXd::LinSpaced(size, 0, double(size - 1)) / double(size);
    turns.tail(size / 2) -= 1;
    const Eigen::ArrayXd strengths = weights * squares.sqrt();
    turns -= (strengths * turns).sum() / strengths.sum();
    // Not the measured curvature, which may have either sign: so a step can only fall short.
    const double curvature = 2 * pi * (strengths * turns.square()).sum();
    for (int step = 0; step < refinements && curvature > 0; ++step) {
        std::complex<double> total, moment;
        for (Index bin = 0; bin < size; ++bin) {
            const auto term = std::complex<double>(coherence[bin]) *
                              std::polar(weights[bin], 2 * pi * turns[bin] * lag);
            total += term;
            moment += term * turns[bin];
        }
        lag -= (moment * std::polar(1.0, -std::arg(total))).imag() / curvature;
    }
    return lag;
}

/// Each bin counts by its squared coherence and not by its power, so a carrier is one among many.
Peak find_peak(const Eigen::ArrayXcf& coherence, double independent, const Fourier& fourier) {
    const Index size = fourier.size(), reach = size / 3;
    fourier.input() = coherence.conjugate() * coherence.abs();
    const auto correlation = fourier.transform();
    Eigen::ArrayXf heights(2 * reach + 1);
    heights << correlation.tail(reach).abs(), correlation.head(reach + 1).abs();

    Index best = 0;
    const double top = heights.maxCoeff(&best);
    const double score = std::pow(top * independent, 2) / double(2 * size);
    if (!(score > clear_peak) || best == 0 || best == 2 * reach) {
        return {};
    }
    Index low = best, high = best;
    while (low > 0 && heights[low] > top / 2) {
        --low;
    }
    while (high < 2 * reach && heights[high] > top / 2) {
        ++high;
    }
    const double rival = rival_share * top / taper(best - reach, size);
    for (Index at = 0; at <= 2 * reach; ++at) {
        if ((at < low || at > high) && heights[at] > rival * taper(at - reach, size)) {
            return {};
        }
    }
    const double lag = std::clamp(refined(double(best - reach), coherence, independent),
                                  double(low - reach), double(high - reach));
    return {std::abs(lag) < negligible_lag ? 0 : lag, score};
}

} // namespace

std::vector<double> LagMeter::measure(const std::vector<const Sample*>& channels, int64_t count,
                                      const std::vector<SiteSummary>& summaries,
                                      const std::vector<double>& offsets) {
    std::vector<double> lags(d_sites.size());
    std::vector<Index> heard;
    for (Index site = 0; site < Index(d_sites.size()); ++site) {
        if (summaries[site].beams.cols() > 0) {
            heard.push_back(site);
        }
    }
    if (heard.size() < 2 || count < int64_t{shortest_segment} * segments_in_window) {
        return lags;
    }
    std::stable_sort(heard.begin(), heard.end(), [&](Index one, Index other) {
        return summaries[one].strength > summaries[other].strength;
    });
    const int size =
        1 << std::ilogb(std::min<double>(double(count) / segments_in_window, longest_segment));
    if (!d_fourier || d_fourier->size() != size) {
        d_fourier = std::make_unique<Fourier>(size);
    }
    const Fourier& fourier = *d_fourier;
    const int64_t hop = std::max<int64_t>(size / 4, (count - size) / most_segments);
    const int64_t segments = (count - size) / hop + 1;
    // Under this window, segments half their length apart share next to nothing.
    const double independent = double(segments) * std::min(2.0 * double(hop) / size, 1.0);

    const auto sites = Index(heard.size());
    const auto references = Index(std::min(most_references, heard.size()));
    const Eigen::ArrayXf window = steep_window(size);
    Eigen::ArrayXXcf windows(size, sites), spectra(size, sites);
    for (Index at = 0; at < sites; ++at) {
        windows.col(at) = phasors(0, offsets[heard[at]], size) * window;
    }
    Eigen::ArrayXXcf products = Eigen::ArrayXXcf::Zero(size, sites * references);
    Eigen::ArrayXXf powers = Eigen::ArrayXXf::Constant(size, sites, 1e-20F);
    for (int64_t start = 0; start < segments * hop; start += hop) {
        for (Index at = 0; at < sites; ++at) {
            const SiteSummary& summary = summaries[heard[at]];
            const Sample turn = phasors(offsets[heard[at]] * double(start), 0, 1)[0];
            fourier.input().setZero();
            for (Index channel = 0; channel < summary.beams.rows(); ++channel) {
                if (const Sample weight = summary.beams(channel, 0); weight != Sample{}) {
                    add_weighted(channels[d_sites[heard[at]].first + channel] + start,
                                 summary.mean[channel], weight * turn, size,
                                 fourier.input().data());
                }
            }
            fourier.input() *= windows.col(at);
            spectra.col(at) = fourier.transform();
        }
        powers += spectra.abs2();
        for (Index reference = 0; reference < references; ++reference) {
            products.middleCols(reference * sites, sites) +=
                spectra.colwise() * spectra.col(reference).conjugate();
        }
    }

    const Eigen::ArrayXXf scales = powers.sqrt().inverse();
    double best = 0;
    for (Index reference = 0; reference < references; ++reference) {
        std::vector<double> found(d_sites.size());
        double total = 0;
        for (Index at = 0; at < sites; ++at) {
            if (at != reference) {
                const Peak peak = find_peak(products.col(reference * sites + at) *
                                                (scales.col(at) * scales.col(reference)),
                                            independent, fourier);
                found[heard[at]] = peak.lag;
                total += std::log1p(peak.score);
            }
        }
        if (total > best) {
            best = total;
            lags = found;
        }
    }
    // Counted from the first site, so that windows agree whichever was their reference.
    const double zero = lags[*std::min_element(heard.begin(), heard.end())];
    for (const Index site : heard) {
        lags[site] -= zero;
    }
    return lags;
}

} // namespace gr::directloc
