// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/delay_estimator.h"

#include "covariance/sample_loops.h"

#include <algorithm>
#include <cmath>

namespace gr::directloc {
namespace {

using Eigen::Index;

constexpr int shortest_segment = 32, longest_segment = 4096, segments_in_window = 8;
// At most about this many segments are transformed. A signal that needs more is so weak that noise
// outweighs the bias from spectral leakage.
constexpr int64_t max_segments = 256;
// The strongest sites are each tried as the reference, so the cost is linear in the sites.
constexpr std::size_t max_references = 3;
// The least ratio of a correlation peak's power to the mean that noise gives. Noise reaches it once
// in 1e8 windows.
constexpr double min_peak_score = 60;
// A second peak this high, relative to the first, means a periodic signal or a second transmitter.
constexpr double rival_fraction = 0.8;
// A lag of less than this many samples is taken as zero.
constexpr double negligible_lag = 0.02;
// A bin's squared coherence is capped at `max_coherence`. Noise alone often gives a squared
// coherence of `chance_coherence` divided by the number of independent segments.
constexpr double max_coherence = 0.9999, chance_coherence = 4;
// The number of steps in `refined_lag`. It need not converge, since the sub-band covariances
// measure the delay that is left.
constexpr int refinements = 4;

// A peak of the cross-correlation: its lag in samples, and its power over that of noise.
struct DelayPeak {
    double lag = 0;
    double score = 0;
};

/// The square of Hann's window, whose skirts keep a carrier within a few bins.
Eigen::ArrayXf steep_window(int size) {
    return (sine_window(size) * std::sqrt(float(size) / 2)).square().square();
}

/// The factor by which `steep_window` lowers a correlation peak at a lag. It is the window's
/// autocorrelation, approximated by a Gaussian.
double taper(Index lag, Index size) {
    return std::exp(-std::pow(pi * double(lag) / double(size), 2));
}

/// Fisher scoring of the lag, with the maximum-likelihood (Hannan-Thomson) weight |c| / (1 - |c|^2)
/// on a bin of coherence c. Bins at the level of noise are faded out, since their ripple would move
/// a broad peak.
double refined_lag(double lag, const Eigen::ArrayXcf& coherence, double independent) {
    const Index size = coherence.size();
    const Eigen::ArrayXd squares = coherence.abs2().cast<double>().min(max_coherence);
    const Eigen::ArrayXd weights =
        squares.sqrt() / (1 - squares) *
        (squares / (squares + chance_coherence / independent)).square().square();
    Eigen::ArrayXd frequencies =
        Eigen::ArrayXd::LinSpaced(size, 0, double(size - 1)) / double(size);
    frequencies.tail(size / 2) -= 1;
    const Eigen::ArrayXd strengths = weights * squares.sqrt();
    frequencies -= (strengths * frequencies).sum() / strengths.sum();
    // The expected curvature, which bounds the measured one. So no step overshoots.
    const double curvature = 2 * pi * (strengths * frequencies.square()).sum();
    for (int step = 0; step < refinements && curvature > 0; ++step) {
        std::complex<double> total, moment;
        for (Index bin = 0; bin < size; ++bin) {
            const auto term = std::complex<double>(coherence[bin]) *
                              std::polar(weights[bin], 2 * pi * frequencies[bin] * lag);
            total += term;
            moment += term * frequencies[bin];
        }
        lag -= (moment * std::polar(1.0, -std::arg(total))).imag() / curvature;
    }
    return lag;
}

/// The peak of the cross-correlation, or a score of 0 if there is no single clear one. Each bin is
/// weighted by its coherence and not by its power, so that a carrier cannot dominate.
DelayPeak find_peak(const Eigen::ArrayXcf& coherence, double independent, const Fft& fft) {
    const Index size = fft.size(), max_lag = size / 3;
    fft.input() = coherence.conjugate() * coherence.abs();
    const auto correlation = fft.transform();
    Eigen::ArrayXf heights(2 * max_lag + 1);
    heights << correlation.tail(max_lag).abs(), correlation.head(max_lag + 1).abs();

    Index best = 0;
    const double top = heights.maxCoeff(&best);
    const double score = std::pow(top * independent, 2) / double(2 * size);
    if (!(score > min_peak_score) || best == 0 || best == 2 * max_lag) {
        return {};
    }
    Index low = best, high = best;
    while (low > 0 && heights[low] > top / 2) {
        --low;
    }
    while (high < 2 * max_lag && heights[high] > top / 2) {
        ++high;
    }
    const double rival = rival_fraction * top / taper(best - max_lag, size);
    for (Index at = 0; at <= 2 * max_lag; ++at) {
        if ((at < low || at > high) && heights[at] > rival * taper(at - max_lag, size)) {
            return {};
        }
    }
    const double lag = std::clamp(refined_lag(double(best - max_lag), coherence, independent),
                                  double(low - max_lag), double(high - max_lag));
    return {std::abs(lag) < negligible_lag ? 0 : lag, score};
}

} // namespace

std::vector<double> DelayEstimator::measure(const std::vector<const Sample*>& channels,
                                            int64_t count,
                                            const std::vector<SiteSummary>& summaries,
                                            const std::vector<double>& offsets) {
    std::vector<double> lags(d_sites.size());
    std::vector<Index> active;
    for (Index site = 0; site < Index(d_sites.size()); ++site) {
        if (summaries[site].beams.cols() > 0) {
            active.push_back(site);
        }
    }
    if (active.size() < 2 || count < int64_t{shortest_segment} * segments_in_window) {
        return lags;
    }
    std::stable_sort(active.begin(), active.end(), [&](Index one, Index other) {
        return summaries[one].strength > summaries[other].strength;
    });
    const int size =
        1 << std::ilogb(std::min<double>(double(count) / segments_in_window, longest_segment));
    if (!d_fft || d_fft->size() != size) {
        d_fft = std::make_unique<Fft>(size);
    }
    const Fft& fft = *d_fft;
    const int64_t hop = std::max<int64_t>(size / 4, (count - size) / max_segments);
    const int64_t segments = (count - size) / hop + 1;
    // Under this window, segments half their length apart share next to nothing.
    const double independent = double(segments) * std::min(2.0 * double(hop) / size, 1.0);

    const auto sites = Index(active.size());
    const auto references = Index(std::min(max_references, active.size()));
    const Eigen::ArrayXf window = steep_window(size);
    Eigen::ArrayXXcf windows(size, sites), spectra(size, sites);
    for (Index at = 0; at < sites; ++at) {
        windows.col(at) = phasors(0, offsets[active[at]], size) * window;
    }
    Eigen::ArrayXXcf products = Eigen::ArrayXXcf::Zero(size, sites * references);
    Eigen::ArrayXXf powers = Eigen::ArrayXXf::Constant(size, sites, 1e-20F);
    for (int64_t start = 0; start < segments * hop; start += hop) {
        for (Index at = 0; at < sites; ++at) {
            const SiteSummary& summary = summaries[active[at]];
            const Sample rotation = phasors(offsets[active[at]] * double(start), 0, 1)[0];
            fft.input().setZero();
            for (Index channel = 0; channel < summary.beams.rows(); ++channel) {
                if (const Sample weight = summary.beams(channel, 0); weight != Sample{}) {
                    add_weighted(channels[d_sites[active[at]].first + channel] + start,
                                 summary.mean[channel], weight * rotation, size,
                                 fft.input().data());
                }
            }
            fft.input() *= windows.col(at);
            spectra.col(at) = fft.transform();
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
                const DelayPeak peak = find_peak(products.col(reference * sites + at) *
                                                     (scales.col(at) * scales.col(reference)),
                                                 independent, fft);
                found[active[at]] = peak.lag;
                total += std::log1p(peak.score);
            }
        }
        if (total > best) {
            best = total;
            lags = found;
        }
    }
    // The lags count from the first site, so that they do not depend on the choice of reference.
    const double zero = lags[*std::min_element(active.begin(), active.end())];
    for (const Index site : active) {
        lags[site] -= zero;
    }
    return lags;
}

} // namespace gr::directloc
