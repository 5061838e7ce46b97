// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/weighted_eigenvectors.h"

#include <algorithm>

namespace gr::directloc {

namespace {

MatrixXcd with_floor(MatrixXcd covariance) {
    covariance.diagonal() *= 1 + noise_floor;
    return covariance;
}

/// Stacks the weighted eigenvectors of fits that cover consecutive groups of channels.
WeightedEigenvectors weighted(const std::vector<NoiseFit>& fits, const std::vector<int>& edges,
                              int rank) {
    const int channels = edges.back();
    WeightedEigenvectors parts{MatrixXcd::Zero(channels, rank), MatrixXcd::Zero(channels, rank),
                               VectorXd(channels), fits[0].saturated, fits[0].snapshots};
    // If the channels of one site differ in noise, assume so too for sites too small to show it.
    const bool uneven =
        std::any_of(fits.begin(), fits.end(), [](const NoiseFit& fit) { return fit.uneven; });
    Eigen::Index top = 0;
    for (const NoiseFit& fit : fits) {
        const Eigen::Index size = fit.noise.size();
        const int count = std::min(rank, fit.rank);
        for (int at = 0; at < count; ++at) {
            auto [weight, snr] =
                weight_and_snr(fit.values[at], static_cast<double>(size - count), fit.snapshots);
            // A small array cannot measure each channel's noise well, and the error in the
            // whitening perturbs the eigenvectors of weak signals. Its variance is added to 1 /
            // weight.
            if (uneven)
                weight /= 1 + weight * fit.log_noise_variance /
                                  (static_cast<double>(size) * snr * snr + 1e-30);
            parts.data.col(at).segment(top, size) = std::sqrt(weight) * fit.vectors.col(at);
            parts.strengths.col(at).segment(top, size) = std::sqrt(snr) * fit.vectors.col(at);
        }
        parts.whitening.segment(top, size) = fit.noise;
        top += size;
    }
    for (std::size_t site = 0; site + 1 < edges.size(); ++site) {
        auto site_part =
            parts.whitening.segment(edges[site], edges[site + 1] - edges[site]).array();
        site_part = (site_part.mean() / site_part).sqrt();
    }
    return parts;
}

/// The number of independent snapshots, from the sites' noise subspaces: independent noises have a
/// mean squared sample coherence of 1 / that number.
double snapshots_between_sites(const MatrixXcd& covariance, const std::vector<int>& edges,
                               const std::vector<NoiseFit>& fits, double snapshots) {
    if (covariance.topRightCorner(edges[1], edges.back() - edges[1]).isZero(0))
        return snapshots;
    std::vector<MatrixXcd> noise_bases;
    double coherence = 0, pairs = 0, largest = 0;
    for (std::size_t site = 0; site < fits.size(); ++site) {
        const NoiseFit& fit = fits[site];
        const Eigen::Index size = fit.noise.size(), noise_rank = size - fit.rank;
        noise_bases.emplace_back(
            fit.noise.cwiseSqrt().cwiseInverse().asDiagonal() * fit.vectors.rightCols(noise_rank) *
            fit.values.tail(noise_rank).cwiseAbs().cwiseSqrt().cwiseInverse().asDiagonal());
        largest = std::max(largest, static_cast<double>(size));
        for (std::size_t other = 0; other < site; ++other) {
            const MatrixXcd between =
                inner(noise_bases[site],
                      covariance.block(edges[site], edges[other], size, noise_bases[other].rows()));
            coherence += 2 * between.lazyProduct(noise_bases[other]).squaredNorm();
            pairs += 2 * static_cast<double>(noise_rank * noise_bases[other].cols());
        }
    }
    if (!(coherence * snapshots > chi_squared_limit(pairs, 3)))
        return snapshots;
    return std::min(snapshots, std::max(pairs / coherence, 4 * largest));
}

} // namespace

std::pair<double, double> weight_and_snr(double value, double noise_rank, double snapshots) {
    const double aspect_ratio = noise_rank / snapshots,
                 edge = std::pow(1 + std::sqrt(aspect_ratio), 2);
    const double half = (std::max(value, edge) - 1 - aspect_ratio) / 2;
    const double snr = half + std::sqrt(std::max(half * half - aspect_ratio, 0.0));
    const double weight = 2 * snapshots * std::max(snr * snr - aspect_ratio, 0.0) / (1 + snr);
    return {weight, weight > 1e-6 ? snr : 0};
}

WeightedEigenvectors signals_jointly(const MatrixXcd& covariance,
                                     const std::vector<int>& site_edges, double snapshots,
                                     int expected, int most) {
    std::vector<NoiseFit> fits;
    fits.push_back(fit_noise(with_floor(covariance), site_edges, snapshots, {0, expected, most}));
    return weighted(fits, site_edges, fits[0].rank);
}

WeightedEigenvectors signals_by_site(const MatrixXcd& covariance,
                                     const std::vector<int>& site_edges, double snapshots,
                                     int expected, int most,
                                     const std::vector<double>& snapshot_ratios) {
    const auto fit_site = [&](std::size_t site, int least) {
        const int first = site_edges[site], size = site_edges[site + 1] - first;
        return fit_noise(with_floor(covariance.block(first, first, size, size)), {0, size},
                         snapshots * (snapshot_ratios.empty() ? 1 : snapshot_ratios[site]),
                         {least, expected, most});
    };
    std::vector<NoiseFit> fits(site_edges.size() - 1);
    // Fewer snapshots may lower a site's rank, which in turn changes the measured number of
    // snapshots. That number only ever falls, and each round's fits are valid, so a fixed number of
    // rounds is enough.
    for (int round = 0; round < 3; ++round) {
        for (std::size_t site = 0; site < fits.size(); ++site)
            fits[site] = fit_site(site, 0);
        const double measured = snapshots_between_sites(covariance, site_edges, fits, snapshots);
        if (measured == snapshots)
            break;
        snapshots = measured;
    }
    int rank = 0;
    for (const NoiseFit& fit : fits)
        rank = std::max(rank, fit.rank);
    // A site too weak to detect a source by itself still says something of its bearing.
    for (std::size_t site = 0; site < fits.size(); ++site)
        if (fits[site].rank < rank)
            fits[site] = fit_site(site, rank);
    return weighted(fits, site_edges, rank);
}

MatrixXcd at_unit_power(const MatrixXcd& covariance, const std::vector<int>& site_edges) {
    VectorXd scales = covariance.diagonal().real();
    for (std::size_t site = 0; site + 1 < site_edges.size(); ++site) {
        auto site_part = scales.segment(site_edges[site], site_edges[site + 1] - site_edges[site]);
        site_part.setConstant(1 / std::sqrt(site_part.sum()));
    }
    return scales.asDiagonal() * covariance * scales.asDiagonal();
}

std::vector<double> highest_coherences(const MatrixXcd& covariance) {
    std::vector<double> highest(covariance.rows());
    for (Eigen::Index one = 0; one < covariance.rows(); ++one)
        for (Eigen::Index other = 0; other < one; ++other) {
            const double coherence = std::norm(covariance(other, one)) /
                                     covariance(one, one).real() / covariance(other, other).real();
            if (!std::isfinite(coherence))
                continue;
            highest[one] = std::max(highest[one], coherence);
            highest[other] = std::max(highest[other], coherence);
        }
    return highest;
}

} // namespace gr::directloc
