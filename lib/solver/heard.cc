// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/heard.h"

#include "estimation/signals.h"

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

/// Sites that are out of step make one source look like up to one for each site. No site then sees
/// as many signals as there are eigenvectors, and the rest are copies.
Signals without_copies(Signals joint, const std::vector<int>& edges, int expected) {
    const int rank = joint.rank();
    if (rank <= std::max(expected, 1))
        return joint;
    int seen = 0, loud = 0;
    for (std::size_t site = 0; site + 1 < edges.size(); ++site) {
        const auto own = rows_of(joint.data, edges, site);
        const Eigen::ArrayXd values = eigensystem(inner(own, own)).values;
        const double noise = 3 * std::pow(std::sqrt(own.rows()) + std::sqrt(rank), 2);
        seen = std::max<int>(seen, (values > noise).count());
        // A loud, wide signal also leaves a trace of a second at each site, but no loud one.
        loud = std::max<int>(loud, (values > std::max(noise, 1e-3 * values[0])).count());
    }
    const VectorXd snr = joint.strengths.colwise().squaredNorm();
    if (0 < loud && loud < seen && snr[loud] > most_fading * snr[loud - 1])
        seen = loud;
    int real = std::max({seen, expected, 1});
    if (real >= rank || seen >= largest_site(edges))
        return joint;
    // With fewer sources than expected, the copies begin sooner.
    if (seen > 0 && snr[seen] < most_fading * most_fading * snr[seen - 1])
        real = seen;
    const double fading = snr[real] / snr[real - 1];
    if (fading > most_fading && rank < 2 * seen)
        return joint; // too few to be copies: sources that only the sites together can part
    return {true, joint.data.leftCols(real), joint.strengths.leftCols(real), joint.whitening,
            fading};
}

/// Whether some blend of the signals reaches only one site, as all do without a common clock.
bool has_private_signal(const MatrixXcd& data, const std::vector<int>& edges) {
    const VectorXd energies = data.colwise().squaredNorm();
    double most = 0;
    for (std::size_t site = 0; site + 1 < edges.size(); ++site) {
        const VectorXd own = rows_of(data, edges, site).colwise().squaredNorm();
        most = std::max(most, (own.array() / (energies.array() + 1e-30)).sum());
    }
    if (most < 0.9)
        return false;
    const MatrixXcd everywhere = inner(data, data);
    for (std::size_t site = 0; site + 1 < edges.size(); ++site) {
        const auto own = rows_of(data, edges, site);
        const Eigensystem blends = eigensystem(everywhere - inner(own, own));
        const double elsewhere = blends.values[data.cols() - 1];
        const double whole = blends.vectors.col(data.cols() - 1).cwiseAbs2().dot(energies);
        const double noise = 2.0 * (data.rows() - own.rows());
        if (elsewhere < 3 * noise + 10 && elsewhere < whole / 10)
            return true;
    }
    return false;
}

} // namespace

Signals find_signals(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                     double snapshots, Sync sync, int expected, int most,
                     const std::vector<double>& surplus) {
    const auto by_site = [&](double count) {
        SignalParts parts = signals_by_site(covariance, site_edges, count, expected, most, surplus);
        return Signals{false, std::move(parts.data), std::move(parts.strengths),
                       std::move(parts.whitening)};
    };
    if (sync == Sync::none || (sync == Sync::automatic && !has_cross_terms(covariance, site_edges)))
        return by_site(snapshots);
    const SignalParts parts = signals_jointly(covariance, site_edges, snapshots, expected, most);
    Signals joint{true, parts.data, parts.strengths, parts.whitening};
    if (site_edges.size() == 2)
        return joint;
    joint = without_copies(std::move(joint), site_edges, expected);
    if (sync == Sync::time)
        return joint;
    const int rank = joint.rank();
    const bool is_countless = parts.saturated && rank == parts.data.cols();
    if (rank > 0 && joint.fading <= most_fading && !is_countless) {
        const bool needs_clock = largest_site(site_edges) <= rank && rank <= expected;
        if (needs_clock || !has_private_signal(joint.data, site_edges))
            return joint;
    }
    Signals separate = by_site(rank > 0 ? snapshots : parts.snapshots);
    return separate.rank() > 0 ? separate : joint;
}

bool has_cross_terms(const MatrixXcd& covariance, const std::vector<int>& site_edges) {
    const int first = site_edges[1];
    return site_edges.size() == 2 ||
           !covariance.topRightCorner(first, covariance.cols() - first).isZero(0);
}

} // namespace gr::directloc
