// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/signal_subspace.h"

#include "estimation/weighted_eigenvectors.h"

#include <algorithm>

namespace gr::directloc {

namespace {

int largest_site(const std::vector<int>& edges) {
    int largest = 0;
    for (std::size_t site = 0; site + 1 < edges.size(); ++site)
        largest = std::max(largest, edges[site + 1] - edges[site]);
    return largest;
}

auto rows_of(const MatrixXcd& data, const std::vector<int>& edges, std::size_t site) {
    return data.middleRows(edges[site], edges[site + 1] - edges[site]);
}

/// Imperfect coherence between the sites splits one source into up to one eigenvector for each
/// site. No single site then sees as many signals as there are eigenvectors. This drops the extra
/// ones, and measures the `decorrelation` from them.
SignalSubspace without_split_signals(SignalSubspace joint, const std::vector<int>& edges,
                                     int expected) {
    const int rank = joint.rank();
    if (rank <= std::max(expected, 1))
        return joint;
    int site_rank = 0, strong_rank = 0;
    for (std::size_t site = 0; site + 1 < edges.size(); ++site) {
        const auto site_rows = rows_of(joint.data, edges, site);
        const Eigen::ArrayXd values = eigensystem(inner(site_rows, site_rows)).values;
        const double noise = 3 * std::pow(std::sqrt(site_rows.rows()) + std::sqrt(rank), 2);
        site_rank = std::max<int>(site_rank, (values > noise).count());
        // A strong wideband signal also adds a second eigenvalue at each site, but 30 dB down or
        // more.
        strong_rank =
            std::max<int>(strong_rank, (values > std::max(noise, 1e-3 * values[0])).count());
    }
    const VectorXd snr = joint.strengths.colwise().squaredNorm();
    if (0 < strong_rank && strong_rank < site_rank &&
        snr[strong_rank] > max_decorrelation * snr[strong_rank - 1])
        site_rank = strong_rank;
    int true_rank = std::max({site_rank, expected, 1});
    if (true_rank >= rank || site_rank >= largest_site(edges))
        return joint;
    // If fewer sources are present than expected, the extra eigenvectors begin earlier.
    if (site_rank > 0 &&
        snr[site_rank] < max_decorrelation * max_decorrelation * snr[site_rank - 1])
        true_rank = site_rank;
    const double decorrelation = snr[true_rank] / snr[true_rank - 1];
    if (decorrelation > max_decorrelation && rank < 2 * site_rank)
        return joint; // too few for split signals: real sources that no site resolves alone
    return {true, joint.data.leftCols(true_rank), joint.strengths.leftCols(true_rank),
            joint.whitening, decorrelation};
}

/// Whether some linear combination of the eigenvectors is confined to one site. Every signal is, if
/// the sites have no common clock.
bool has_single_site_signal(const MatrixXcd& data, const std::vector<int>& edges) {
    const VectorXd energies = data.colwise().squaredNorm();
    double most = 0;
    for (std::size_t site = 0; site + 1 < edges.size(); ++site) {
        const VectorXd site_rows = rows_of(data, edges, site).colwise().squaredNorm();
        most = std::max(most, (site_rows.array() / (energies.array() + 1e-30)).sum());
    }
    if (most < 0.9)
        return false;
    const MatrixXcd everywhere = inner(data, data);
    for (std::size_t site = 0; site + 1 < edges.size(); ++site) {
        const auto site_rows = rows_of(data, edges, site);
        const Eigensystem combinations = eigensystem(everywhere - inner(site_rows, site_rows));
        const double elsewhere = combinations.values[data.cols() - 1];
        const double total = combinations.vectors.col(data.cols() - 1).cwiseAbs2().dot(energies);
        const double noise = 2.0 * (data.rows() - site_rows.rows());
        if (elsewhere < 3 * noise + 10 && elsewhere < total / 10)
            return true;
    }
    return false;
}

} // namespace

SignalSubspace find_signal_subspace(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                                    double snapshots, Sync sync, int expected, int most,
                                    const std::vector<double>& snapshot_ratios) {
    const auto by_site = [&](double count) {
        WeightedEigenvectors parts =
            signals_by_site(covariance, site_edges, count, expected, most, snapshot_ratios);
        return SignalSubspace{false, std::move(parts.data), std::move(parts.strengths),
                              std::move(parts.whitening)};
    };
    if (sync == Sync::none || (sync == Sync::automatic && !has_cross_terms(covariance, site_edges)))
        return by_site(snapshots);
    const WeightedEigenvectors parts =
        signals_jointly(covariance, site_edges, snapshots, expected, most);
    SignalSubspace joint{true, parts.data, parts.strengths, parts.whitening};
    if (site_edges.size() == 2)
        return joint;
    joint = without_split_signals(std::move(joint), site_edges, expected);
    if (sync == Sync::time)
        return joint;
    const int rank = joint.rank();
    const bool is_saturated = parts.saturated && rank == parts.data.cols();
    if (rank > 0 && joint.decorrelation <= max_decorrelation && !is_saturated) {
        const bool needs_clock = largest_site(site_edges) <= rank && rank <= expected;
        if (needs_clock || !has_single_site_signal(joint.data, site_edges))
            return joint;
    }
    SignalSubspace separate = by_site(rank > 0 ? snapshots : parts.snapshots);
    return separate.rank() > 0 ? separate : joint;
}

bool has_cross_terms(const MatrixXcd& covariance, const std::vector<int>& site_edges) {
    const int first = site_edges[1];
    return site_edges.size() == 2 ||
           !covariance.topRightCorner(first, covariance.cols() - first).isZero(0);
}

} // namespace gr::directloc
