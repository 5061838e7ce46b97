// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/noise.h"

#include <algorithm>
#include <cmath>

namespace gr::directloc {

namespace {

// ln(10) / 10: the change in the natural logarithm of a power for one decibel.
constexpr double log_power_per_decibel = 0.2302585;
/// The fewest channels whose eigenvalues tell how many snapshots were independent.
constexpr int channels_to_measure_snapshots = 8;

/// Maximum-likelihood fit of covariance = signals of low rank + diagonal noise. The rank is raised
/// until the remaining eigenvalues of the whitened covariance look like noise.
class FactorAnalysis {
public:
    FactorAnalysis(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                   double snapshots, const RankLimits& ranks)
        : d_ranks(ranks), d_covariance(covariance), d_edges(site_edges), d_size(covariance.rows()),
          d_snapshots(snapshots), d_fewest_snapshots(std::min(snapshots, 4.0 * d_size)) {}

    NoiseFit run() {
        const int most = d_ranks.most;
        int rank = std::min(std::max(start(), d_ranks.least), most);
        for (;;) {
            fit_at_rank(rank);
            if (rank == most || !more_signals(rank))
                break;
            rank = std::min(std::max(rank + 1, obvious_signals()), most);
        }
        return {d_noise,
                d_system.values,
                d_system.vectors,
                rank,
                more_signals(rank),
                independent_snapshots(rank),
                d_uneven,
                d_edges.size() == 2 ? log_noise_variance(rank) : 0,
                d_converged};
    }

private:
    /// Makes a first guess of the noise, and returns a rank that is surely not too high.
    int start() {
        d_noise = d_covariance.diagonal().real();
        if (d_snapshots > 2.0 * d_size) {
            // 1 / diag(R^-1), the part of each channel that the others cannot predict, is a little
            // more than its noise.
            const VectorXd scale = d_noise.cwiseSqrt().cwiseInverse();
            const MatrixXcd root =
                inverse_cholesky(scale.asDiagonal() * d_covariance * scale.asDiagonal(), 1e-12);
            d_noise.array() /= root.colwise().squaredNorm().transpose().array();
            d_noise *= d_snapshots / (d_snapshots - d_size + 1);
        }
        equalise_within_sites();
        return d_snapshots > 2.0 * d_size ? obvious_signals() : 0;
    }

    void equalise_within_sites() {
        d_noise = site_means(d_noise.array().log()).array().exp();
        d_uneven = false;
        decompose();
    }

    void decompose() {
        const VectorXd scale = d_noise.cwiseSqrt().cwiseInverse();
        d_system = eigensystem(scale.asDiagonal() * d_covariance * scale.asDiagonal());
    }

    VectorXd site_means(const VectorXd& values) const {
        VectorXd means(d_size);
        for (std::size_t site = 0; site + 1 < d_edges.size(); ++site) {
            const int first = d_edges[site], count = d_edges[site + 1] - first;
            means.segment(first, count).setConstant(values.segment(first, count).mean());
        }
        return means;
    }

    /// The number of eigenvalues above twice the limit for noise. That limit assumes the fewest
    /// independent snapshots, and so is at its highest.
    int obvious_signals() const {
        const double edge = 2 * noise_eigenvalue_limit(d_size, d_fewest_snapshots);
        return static_cast<int>((d_system.values.array() > edge).count());
    }

    /// Fits one noise power for each site. A power for each channel costs accuracy, so it is fitted
    /// only if a score test, at 2.5 sigma, calls for it.
    void fit_at_rank(int rank) {
        if (d_uneven)
            equalise_within_sites();
        d_converged = iterate(rank);
        if (rank < d_ranks.most && (obvious_signals() > rank + 1 || is_expected_signal(rank)))
            return;
        const Score score = score_of(rank);
        const double noise_rank = d_size - rank, sites = d_edges.size() - 1.0;
        const double dof = std::min(d_size - sites, noise_rank * noise_rank - sites);
        const double gain =
            score.gradient.dot(channel_step(score) - site_step(score)) * d_snapshots;
        d_uneven = dof > 0 && gain > chi_squared_limit(dof, 2.5);
        if (d_uneven)
            d_converged = iterate(rank);
    }

    /// Whether enough eigenvalues are left to measure each channel's noise, with some to spare.
    bool shows_channel_noise(int rank) const {
        return (d_size - rank) * (d_size - rank) >= 2 * d_size;
    }

    /// A few channels cannot tell a weak signal from uneven noise. The expected count then decides.
    bool is_expected_signal(int rank) const {
        const double noise_rank = d_size - rank - 1;
        return rank < d_ranks.expected && !shows_channel_noise(rank) && more_signals(rank) &&
               eigenvalue_spread(rank + 1) * noise_rank * d_snapshots <
                   chi_squared_limit(noise_rank * noise_rank - 1, 3);
    }

    /// Fisher scoring of the noise powers. Returns whether it converged. It gives up as soon as
    /// more signals stand out than `rank`, since no noise powers can then fit.
    bool iterate(int rank) {
        constexpr int max_steps = 50;
        for (int step = 0; step < max_steps; ++step) {
            const VectorXd change = improved_noise(rank).cwiseQuotient(d_noise);
            const double mean = change.mean();
            // The tolerance is a tenth of the noise eigenvalues' relative spread. It has a floor,
            // since an exact covariance has no spread.
            const double close_enough =
                std::clamp(0.1 * std::sqrt(eigenvalue_spread(rank)), 1e-6, 0.02);
            if ((change.array() / mean - 1).abs().maxCoeff() < close_enough) {
                const double level = d_system.values.tail(d_size - rank).mean() / noise_mean(rank);
                d_noise *= level;
                d_system.values /= level;
                return true;
            }
            d_noise.array() *= change.array();
            decompose();
            if (step > 0 && obvious_signals() > rank)
                return false;
        }
        return false;
    }

    /// The expected mean of the noise eigenvalues. It is below 1, since the sample's signal
    /// eigenvectors absorb some noise.
    double noise_mean(int rank) const { return 1 - rank / d_snapshots; }

    /// The log likelihood's gradient and Fisher information in each channel's log noise power, per
    /// snapshot.
    struct Score {
        VectorXd gradient;
        MatrixXd curvature;
    };

    Score score_of(int rank) const {
        const int noise_rank = d_size - rank;
        const MatrixXcd signals = d_system.vectors.leftCols(rank);
        const VectorXd excess = d_system.values.tail(noise_rank).array() / noise_mean(rank) - 1;
        return {d_system.vectors.rightCols(noise_rank).cwiseAbs2() * excess,
                (MatrixXcd::Identity(d_size, d_size) - signals.lazyProduct(signals.adjoint()))
                    .cwiseAbs2()};
    }

    static VectorXd newton_step(MatrixXd curvature, const VectorXd& gradient) {
        curvature.diagonal().array() += 1e-6;
        return solve_positive(curvature, gradient).value_or(MatrixXd::Zero(gradient.size(), 1));
    }

    /// The scoring step in log noise power, with all channels of a site moving together.
    VectorXd site_step(const Score& score) const {
        MatrixXd members = MatrixXd::Zero(d_size, d_edges.size() - 1);
        for (Eigen::Index site = 0; site < members.cols(); ++site)
            members.col(site).segment(d_edges[site], d_edges[site + 1] - d_edges[site]).setOnes();
        const MatrixXd by_site = members.transpose() * score.curvature;
        return members * newton_step(by_site * members, members.transpose() * score.gradient);
    }

    /// The scoring step with each channel free, under a prior of 1 dB about its site's mean.
    VectorXd channel_step(Score score) const {
        const VectorXd level = d_noise.array().log();
        const double prior = 1 / (log_power_per_decibel * log_power_per_decibel * d_snapshots);
        for (std::size_t site = 0; site + 1 < d_edges.size(); ++site) {
            const int first = d_edges[site], count = d_edges[site + 1] - first;
            score.curvature.block(first, first, count, count).array() -= prior / count;
        }
        score.curvature.diagonal().array() += prior;
        return newton_step(score.curvature, score.gradient - prior * (level - site_means(level)));
    }

    double log_noise_variance(int rank) const {
        MatrixXd information = score_of(rank).curvature * d_snapshots;
        information.diagonal().array() += 1 / (log_power_per_decibel * log_power_per_decibel);
        const MatrixXd identity = MatrixXd::Identity(d_size, d_size);
        return solve_positive(information, identity).value_or(identity).diagonal().mean();
    }

    VectorXd improved_noise(int rank) const {
        const VectorXd step = d_uneven ? channel_step(score_of(rank)) : site_step(score_of(rank));
        const VectorXd moved = d_noise.array().log() + (1 + step.array()).max(0.05).min(20).log();
        // With few noise eigenvalues, free noise powers could explain away a source. So each
        // channel's noise is then kept much closer to its site's mean.
        const double max_deviation = (shows_channel_noise(rank) ? 15 : 1.5) * log_power_per_decibel;
        const VectorXd middle = site_means(moved);
        return (middle.array() + (moved - middle).array().max(-max_deviation).min(max_deviation))
            .exp();
    }

    /// The variance of the eigenvalues from `first` on, relative to their mean.
    double eigenvalue_spread(int first) const {
        const auto rest = d_system.values.tail(d_size - first).array();
        return (rest / rest.mean() - 1).square().mean();
    }

    /// A sphericity test, at 3 sigma, of the eigenvalues from `first` on.
    bool spreads_too_widely(int first) const {
        const double count = d_size - first;
        return d_size >= channels_to_measure_snapshots && count >= 3 &&
               eigenvalue_spread(first) * count * (d_snapshots - first) >
                   chi_squared_limit(count * count - 1, 3);
    }

    /// Whether an eigenvalue past `rank` is too large for noise. Oversampling spreads all the noise
    /// eigenvalues, so a signal's eigenvalue must then also stand out from the smaller ones.
    bool more_signals(int rank) const {
        for (int index = rank; index < d_size - 1 && index < d_snapshots - 1; ++index) {
            const int count = d_size - index;
            const double ratio = d_system.values[index] / d_system.values.tail(count).mean();
            if (ratio <= noise_eigenvalue_limit(count, d_snapshots - index))
                return false;
            if (d_size < channels_to_measure_snapshots ||
                ratio > noise_eigenvalue_limit(count, d_fewest_snapshots) ||
                (index == rank && !spreads_too_widely(index + 1)))
                return true;
            const double gap = d_system.values[index] / d_system.values.tail(count - 1).mean() - 1;
            if (count > 3 &&
                gap > (2 + 14.0 / (count - 1)) * std::sqrt(eigenvalue_spread(index + 1)))
                return true;
        }
        return false;
    }

    /// The number of snapshots at which white noise would spread the noise eigenvalues as widely.
    double independent_snapshots(int rank) const {
        if (!spreads_too_widely(rank))
            return d_snapshots;
        const double count = d_size - rank;
        const double dof = std::max(count * count - d_size, count);
        return std::clamp(dof / (count * eigenvalue_spread(rank)), d_fewest_snapshots, d_snapshots);
    }

    RankLimits d_ranks;
    const MatrixXcd& d_covariance;
    const std::vector<int>& d_edges;
    int d_size;
    double d_snapshots, d_fewest_snapshots;
    VectorXd d_noise;
    /// Whether the channels of a site have noise powers of their own.
    bool d_uneven = false;
    bool d_converged = false;
    Eigensystem d_system;
};

} // namespace

NoiseFit fit_noise(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                   double snapshots, const RankLimits& ranks) {
    const int most =
        std::min({ranks.most, int(covariance.rows()) - 1, int(std::min(snapshots, 1e6) / 2)});
    return FactorAnalysis(covariance, site_edges, snapshots, {ranks.least, ranks.expected, most})
        .run();
}

double noise_eigenvalue_limit(double dimensions, double snapshots) {
    const double root = std::sqrt(snapshots) + std::sqrt(dimensions);
    const double width = root * std::cbrt(1 / std::sqrt(snapshots) + 1 / std::sqrt(dimensions));
    return (root * root + 1.2 * width) / snapshots;
}

double chi_squared_limit(double dof, double sigmas) {
    // Wilson and Hilferty's cube root.
    const double degrees = std::max(dof, 0.5), variance = 2 / (9 * degrees);
    return degrees * std::pow(1 - variance + sigmas * std::sqrt(variance), 3);
}

} // namespace gr::directloc
