// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/readings.h"

#include <unsupported/Eigen/SpecialFunctions>

namespace gr::directloc {

namespace {

/// A fit that leaves less than this share of the signals has the right places.
constexpr double close = 0.02;
/// With more to blend, the reflections in a real room can be made to look like any source.
constexpr int most_spurs = 2;
/// Errors are left this many times the noise, so that the search does not stop at a first good fit.
constexpr double errors_kept = 5;

struct Group {
    int first, size;
};

/// The channels whose eigenvectors were found together.
std::vector<Group> groups_of(const Fitting& fitting) {
    const Manifold& manifold = fitting.manifold();
    if (fitting.signals().in_step)
        return {{0, manifold.channels()}};
    std::vector<Group> groups;
    groups.reserve(manifold.sites());
    for (int site = 0; site < manifold.sites(); ++site)
        groups.push_back({manifold.first(site), manifold.size(site)});
    return groups;
}

/// How often fitting `taken` complex dimensions of a random vector leaves so small a share of it in
/// the other `left`.
double chance_of_leaving(double share, double left, double taken) {
    return Eigen::numext::betainc(left, taken, std::min(share, 1.0));
}

VectorXd inverse_sizes(const MatrixXcd& columns) {
    return (columns.colwise().norm().array() + 1e-9).inverse();
}

Signals blends_for(const Fitting& fitting, const Points& points) {
    const Manifold& manifold = fitting.manifold();
    const Signals& signals = fitting.signals();
    MatrixXcd explained = signals.data;
    for (int site = 0; site < manifold.sites(); ++site) {
        const int first = manifold.first(site), size = manifold.size(site);
        const MatrixXcd basis = orthonormalise(signals.whitening.segment(first, size).asDiagonal() *
                                               manifold.responses(site, points))
                                    .basis;
        explained.middleRows(first, size) =
            basis.lazyProduct(inner(basis, signals.data.middleRows(first, size)));
    }
    Signals kept = signals;
    kept.data = kept.strengths = MatrixXcd::Zero(explained.rows(), points.rows());
    kept.spurs = signals.rank() - static_cast<int>(points.rows());
    for (const Group& group : groups_of(fitting)) {
        const auto own = [&](auto& matrix) { return matrix.middleRows(group.first, group.size); };
        const MatrixXcd unit = own(explained) * inverse_sizes(own(signals.data)).asDiagonal();
        const MatrixXcd blends = eigensystem(inner(unit, unit)).vectors.leftCols(points.rows());
        const auto blend = [&](const MatrixXcd& whole, MatrixXcd& into) {
            const MatrixXcd basis =
                orthonormalise(inverse_sizes(whole).asDiagonal() * blends).basis;
            own(into).leftCols(basis.cols()) = whole.lazyProduct(basis);
        };
        blend(own(signals.data), kept.data);
        blend(own(signals.strengths), kept.strengths);
    }
    return kept;
}

} // namespace

std::optional<Exploration> with_unequal_gains(const Exploration& exploration,
                                              const Request& request) {
    const Fitting& fitting = exploration.fitting();
    if (fitting.signals().whitening.maxCoeff() - fitting.signals().whitening.minCoeff() < 0.01)
        return std::nullopt;
    Signals signals = fitting.signals();
    signals.whitening.setOnes();
    const Solution trial =
        Fitting(fitting.setting(), signals, fitting.sources()).fit(exploration.best().points);
    if (!(trial.misfit < exploration.best().misfit / 2))
        return std::nullopt;
    return explore_sources(fitting.setting(), signals, request);
}

std::optional<Exploration> without_spurs(const Exploration& exploration) {
    const Fitting& fitting = exploration.fitting();
    const int sources = fitting.sources(), rank = fitting.signals().rank(), spurs = rank - sources;
    if (spurs <= 0 || spurs > most_spurs)
        return std::nullopt;
    const std::vector<Group> groups = groups_of(fitting);
    if (std::any_of(groups.begin(), groups.end(), [&](Group own) { return rank > own.size - 2; }))
        return std::nullopt;
    Solution solution{fitting.peaks(fitting.spectrum(), sources).points};
    if (solution.points.rows() < sources)
        return std::nullopt;
    SharedFitting isolated;
    for (int round = 0; round < 4; ++round) {
        isolated = std::make_shared<Fitting>(fitting.setting(),
                                             blends_for(fitting, solution.points), sources);
        solution = isolated->fit(solution.points);
    }
    const double share = isolated->share_left(solution);
    const double gain = share / fitting.share_left(exploration.best());
    const double spent = sources * spurs * static_cast<double>(groups.size());
    if (share > close || gain > 0.1 ||
        chance_of_leaving(gain, isolated->freedom() / 2, spent) > 1e-4)
        return std::nullopt;
    return Exploration(fitting.setting(), isolated->signals(), sources);
}

Signals with_errors_as_noise(const Exploration& exploration) {
    const Fitting& fitting = exploration.fitting();
    const std::vector<Group> groups = groups_of(fitting);
    Signals signals = fitting.signals();
    signals.uncapped = signals.data;
    // At this energy the errors leave what noise does.
    const double limit = fitting.freedom() / static_cast<double>(groups.size()) / signals.rank() /
                         fitting.share_left(exploration.best());
    for (const auto [first, size] : groups)
        for (int signal = 0; signal < signals.rank(); ++signal) {
            auto own = signals.data.col(signal).segment(first, size);
            own /= std::sqrt(1 + own.squaredNorm() / (errors_kept * limit));
        }
    return signals;
}

} // namespace gr::directloc
