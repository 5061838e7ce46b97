// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/noise.h"

#include <algorithm>
#include <cmath>

namespace gr::directloc {

namespace {

constexpr double nepers_per_decibel = 0.2302585;
/// The fewest channels whose eigenvalues tell how many snapshots were independent.
constexpr int channels_to_measure_snapshots = 8;

class FactorAnalysis {
public:
    FactorAnalysis(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                   double snapshots, const Ranks& ranks)
        : d_ranks(ranks), d_covariance(covariance), d_edges(site_edges), d_size(covariance.rows()),
          d_snapshots(snapshots), d_fewest_snapshots(std::min(snapshots, 4.0 * d_size)) {}

    NoiseFit run() {
        const int most = d_ranks.most;
        int rank = std::min(std::max(start(), d_ranks.least), most);
        for (;;) {
            settle(rank);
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
                d_edges.size() == 2 ? doubt(rank) : 0};
    }

private:
    /// A first guess of the noise, and a rank that is surely not too high.
    int start() {
        d_noise = d_covariance.diagonal().real();
        if (d_snapshots > 2.0 * d_size) {
            // What the other channels cannot predict of each is a little more than its noise.
            const VectorXd scale = d_noise.cwiseSqrt().cwiseInverse();
            const MatrixXcd root =
                inverse_root(scale.asDiagonal() * d_covariance * scale.asDiagonal(), 1e-12);
            d_noise.array() /= root.colwise().squaredNorm().transpose().array();
            d_noise *= d_snapshots / (d_snapshots - d_size + 1);
        }
        even_out();
        return d_snapshots > 2.0 * d_size ? obvious_signals() : 0;
    }

    void even_out() {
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

    int obvious_signals() const {
        const double edge = 2 * noise_edge(d_size, d_fewest_snapshots);
        return static_cast<int>((d_system.values.array() > edge).count());
    }

    /// Noise powers for each channel cost accuracy, so they are fitted only if they are needed.
    void settle(int rank) {
        if (d_uneven)
            even_out();
        iterate(rank);
        if (rank < d_ranks.most && (obvious_signals() > rank + 1 || is_expected_signal(rank)))
            return;
        const Score score = score_of(rank);
        const double spare = d_size - rank, sites = d_edges.size() - 1.0;
        const double freedom = std::min(d_size - sites, spare * spare - sites);
        const double gain = score.pull.dot(channel_step(score) - site_step(score)) * d_snapshots;
        d_uneven = freedom > 0 && gain > chi_squared_limit(freedom, 2.5);
        if (d_uneven)
            iterate(rank);
    }

    /// Whether enough eigenvalues are left to measure each channel's noise, with some to spare.
    bool shows_channel_noise(int rank) const {
        return (d_size - rank) * (d_size - rank) >= 2 * d_size;
    }

    /// A few channels cannot tell a weak signal from uneven noise. The expected count then decides.
    bool is_expected_signal(int rank) const {
        const double spare = d_size - rank - 1;
        return rank < d_ranks.expected && !shows_channel_noise(rank) && more_signals(rank) &&
               spread(rank + 1) * spare * d_snapshots < chi_squared_limit(spare * spare - 1, 3);
    }

    /// Fisher scoring.
    void iterate(int rank) {
        constexpr int most_steps = 12;
        for (int step = 0; step < most_steps; ++step) {
            const VectorXd change = improved_noise(rank).cwiseQuotient(d_noise);
            const double mean = change.mean();
            // Well within the scatter of the noise eigenvalues, which an exact covariance lacks.
            const double close_enough = std::clamp(0.1 * std::sqrt(spread(rank)), 1e-6, 0.02);
            if ((change.array() / mean - 1).abs().maxCoeff() < close_enough) {
                const double level = d_system.values.tail(d_size - rank).mean() / expected(rank);
                d_noise *= level;
                d_system.values /= level;
                return;
            }
            d_noise.array() *= change.array();
            decompose();
            if (step > 0 && obvious_signals() > rank)
                return;
        }
    }

    /// The noise eigenvalues' mean: the signals take some noise with them.
    double expected(int rank) const { return 1 - rank / d_snapshots; }

    /// The likelihood's slope and curvature in each channel's log noise, for each snapshot.
    struct Score {
        VectorXd pull;
        MatrixXd curvature;
    };

    Score score_of(int rank) const {
        const int spare = d_size - rank;
        const MatrixXcd signals = d_system.vectors.leftCols(rank);
        const VectorXd excess = d_system.values.tail(spare).array() / expected(rank) - 1;
        return {d_system.vectors.rightCols(spare).cwiseAbs2() * excess,
                (MatrixXcd::Identity(d_size, d_size) - signals.lazyProduct(signals.adjoint()))
                    .cwiseAbs2()};
    }

    static VectorXd solved(MatrixXd curvature, const VectorXd& pull) {
        curvature.diagonal().array() += 1e-6;
        return solve_positive(curvature, pull).value_or(MatrixXd::Zero(pull.size(), 1));
    }

    VectorXd site_step(const Score& score) const {
        MatrixXd members = MatrixXd::Zero(d_size, d_edges.size() - 1);
        for (Eigen::Index site = 0; site < members.cols(); ++site)
            members.col(site).segment(d_edges[site], d_edges[site + 1] - d_edges[site]).setOnes();
        const MatrixXd by_site = members.transpose() * score.curvature;
        return members * solved(by_site * members, members.transpose() * score.pull);
    }

    /// With a prior of 1 dB on each channel's distance from its site's mean.
    VectorXd channel_step(Score score) const {
        const VectorXd level = d_noise.array().log();
        const double prior = 1 / (nepers_per_decibel * nepers_per_decibel * d_snapshots);
        for (std::size_t site = 0; site + 1 < d_edges.size(); ++site) {
            const int first = d_edges[site], count = d_edges[site + 1] - first;
            score.curvature.block(first, first, count, count).array() -= prior / count;
        }
        score.curvature.diagonal().array() += prior;
        return solved(score.curvature, score.pull - prior * (level - site_means(level)));
    }

    double doubt(int rank) const {
        MatrixXd information = score_of(rank).curvature * d_snapshots;
        information.diagonal().array() += 1 / (nepers_per_decibel * nepers_per_decibel);
        const MatrixXd identity = MatrixXd::Identity(d_size, d_size);
        return solve_positive(information, identity).value_or(identity).diagonal().mean();
    }

    VectorXd improved_noise(int rank) const {
        const VectorXd step = d_uneven ? channel_step(score_of(rank)) : site_step(score_of(rank));
        const VectorXd moved = d_noise.array().log() + (1 + step.array()).max(0.05).min(20).log();
        // With few eigenvalues to spare, free noise powers would swallow a source.
        const double widest = (shows_channel_noise(rank) ? 15 : 1.5) * nepers_per_decibel;
        const VectorXd middle = site_means(moved);
        return (middle.array() + (moved - middle).array().max(-widest).min(widest)).exp();
    }

    /// The variance of the eigenvalues from `first` on, relative to their mean.
    double spread(int first) const {
        const auto rest = d_system.values.tail(d_size - first).array();
        return (rest / rest.mean() - 1).square().mean();
    }

    bool spreads_too_widely(int first) const {
        const double count = d_size - first;
        return d_size >= channels_to_measure_snapshots && count >= 3 &&
               spread(first) * count * (d_snapshots - first) >
                   chi_squared_limit(count * count - 1, 3);
    }

    /// Whether an eigenvalue past `rank` is too large for noise. Oversampled noise spreads them
    /// all, so then one must also stand out of those below it.
    bool more_signals(int rank) const {
        for (int index = rank; index < d_size - 1 && index < d_snapshots - 1; ++index) {
            const int count = d_size - index;
            const double ratio = d_system.values[index] / d_system.values.tail(count).mean();
            if (ratio <= noise_edge(count, d_snapshots - index))
                return false;
            if (d_size < channels_to_measure_snapshots ||
                ratio > noise_edge(count, d_fewest_snapshots) ||
                (index == rank && !spreads_too_widely(index + 1)))
                return true;
            const double gap = d_system.values[index] / d_system.values.tail(count - 1).mean() - 1;
            if (count > 3 && gap > (2 + 14.0 / (count - 1)) * std::sqrt(spread(index + 1)))
                return true;
        }
        return false;
    }

    double independent_snapshots(int rank) const {
        if (!spreads_too_widely(rank))
            return d_snapshots;
        const double count = d_size - rank;
        const double freedom = std::max(count * count - d_size, count);
        return std::clamp(freedom / (count * spread(rank)), d_fewest_snapshots, d_snapshots);
    }

    Ranks d_ranks;
    const MatrixXcd& d_covariance;
    const std::vector<int>& d_edges;
    int d_size;
    double d_snapshots, d_fewest_snapshots;
    VectorXd d_noise;
    /// Whether the channels of a site have noise powers of their own.
    bool d_uneven = false;
    Eigensystem d_system;
};

} // namespace

NoiseFit fit_noise(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                   double snapshots, const Ranks& ranks) {
    const int most =
        std::min({ranks.most, int(covariance.rows()) - 1, int(std::min(snapshots, 1e6) / 2)});
    return FactorAnalysis(covariance, site_edges, snapshots, {ranks.least, ranks.expected, most})
        .run();
}

double noise_edge(double dimensions, double snapshots) {
    const double root = std::sqrt(snapshots) + std::sqrt(dimensions);
    const double width = root * std::cbrt(1 / std::sqrt(snapshots) + 1 / std::sqrt(dimensions));
    return (root * root + 1.2 * width) / snapshots;
}

double chi_squared_limit(double freedom, double sigmas) {
    // Wilson and Hilferty's cube root.
    const double degrees = std::max(freedom, 0.5), variance = 2 / (9 * degrees);
    return degrees * std::pow(1 - variance + sigmas * std::sqrt(variance), 3);
}

} // namespace gr::directloc
