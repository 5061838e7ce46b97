// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/noise.h"

#include <algorithm>
#include <cmath>

namespace gr::directloc {

namespace {

constexpr double nepers_per_decibel = 0.2302585;
/// The fewest channels whose eigenvalues tell how many snapshots were independent.
constexpr int channels_to_measure_snapshots = 8;

/// The largest eigenvalue of unit noise stays below this in about 999 of 1000 windows
/// (Tracy-Widom, complex case).
double noise_edge(double dimensions, double snapshots) {
    const double root = std::sqrt(snapshots) + std::sqrt(dimensions);
    const double width = root * std::cbrt(1 / std::sqrt(snapshots) + 1 / std::sqrt(dimensions));
    return (root * root + 1.2 * width) / snapshots;
}

class FactorAnalysis {
public:
    FactorAnalysis(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                   double snapshots)
        : d_covariance(covariance), d_edges(site_edges), d_size(covariance.rows()),
          d_snapshots(snapshots), d_fewest_snapshots(std::min(snapshots, 4.0 * d_size)) {}

    NoiseFit run(int most) {
        int rank = std::min(start(), most);
        for (;;) {
            settle(rank);
            if (rank == most || !more_signals(rank))
                break;
            rank = std::min(std::max(rank + 1, obvious_signals()), most);
        }
        return {d_noise, d_system.values,    d_system.vectors,
                rank,    more_signals(rank), independent_snapshots(rank)};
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
        // Equal within a site: most are, and few channels cannot show otherwise.
        d_noise = site_means(d_noise.array().log()).array().exp();
        decompose();
        return d_snapshots > 2.0 * d_size ? obvious_signals() : 0;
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

    void settle(int rank) {
        constexpr int most_steps = 12;
        const double close_enough = std::min(0.01, 0.3 / std::sqrt(d_snapshots));
        for (int step = 0; step < most_steps; ++step) {
            const VectorXd next = improved_noise(rank);
            if ((next.array() / d_noise.array() - 1).abs().maxCoeff() < close_enough && step > 0)
                return;
            d_noise = next;
            decompose();
            if (step > 0 && obvious_signals() > rank)
                return;
        }
    }

    /// One step of Fisher scoring, with a prior of 1 dB on each channel's distance from its site.
    VectorXd improved_noise(int rank) const {
        const int spare = d_size - rank;
        const MatrixXcd signals = d_system.vectors.leftCols(rank);
        MatrixXd curvature =
            (MatrixXcd::Identity(d_size, d_size) - signals.lazyProduct(signals.adjoint()))
                .cwiseAbs2();
        const double expected = 1 - rank / d_snapshots; // the signals take some noise with them
        const VectorXd excess = d_system.values.tail(spare).array() / expected - 1;
        const VectorXd level = d_noise.array().log();
        const double prior = 1 / (nepers_per_decibel * nepers_per_decibel * d_snapshots);
        const VectorXd pull = d_system.vectors.rightCols(spare).cwiseAbs2() * excess -
                              prior * (level - site_means(level));
        for (std::size_t site = 0; site + 1 < d_edges.size(); ++site) {
            const int first = d_edges[site], count = d_edges[site + 1] - first;
            curvature.block(first, first, count, count).array() -= prior / count;
        }
        curvature.diagonal().array() += prior + 1e-5;
        const VectorXd step = solve_positive(curvature, pull).value_or(MatrixXd::Zero(d_size, 1));
        const VectorXd moved = level.array() + (1 + step.array()).max(0.05).min(20).log();
        // With few eigenvalues to spare, free noise powers would swallow a source.
        const double widest = (spare * spare >= 2 * d_size ? 15 : 1.5) * nepers_per_decibel;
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

    const MatrixXcd& d_covariance;
    const std::vector<int>& d_edges;
    int d_size;
    double d_snapshots, d_fewest_snapshots;
    VectorXd d_noise;
    Eigensystem d_system;
};

} // namespace

NoiseFit fit_noise(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                   double snapshots, int most) {
    const int size = static_cast<int>(covariance.rows());
    const int allowed = std::min<double>({double(most), size - 1.0, std::floor(snapshots / 2)});
    return FactorAnalysis(covariance, site_edges, snapshots).run(allowed);
}

double chi_squared_limit(double freedom, double sigmas) {
    // Wilson and Hilferty's cube root.
    const double degrees = std::max(freedom, 0.5), variance = 2 / (9 * degrees);
    return degrees * std::pow(1 - variance + sigmas * std::sqrt(variance), 3);
}

} // namespace gr::directloc
