// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/fallback_models.h"

#include <unsupported/Eigen/SpecialFunctions>

namespace gr::directloc {

namespace {

/// A fit that leaves less than this fraction of the data's energy has the right positions.
constexpr double max_residual_fraction = 0.02;
/// With more signals removed, the reflections in a room can be combined to look like any source.
constexpr int max_spurs = 2;

/// A range of channels.
struct Group {
    int first, size;
};

/// The channels whose eigenvectors were found together.
std::vector<Group> groups_of(const SubspaceFitter& fitter) {
    const Manifold& manifold = fitter.manifold();
    if (fitter.signals().synchronised)
        return {{0, manifold.channels()}};
    std::vector<Group> groups;
    groups.reserve(manifold.sites());
    for (int site = 0; site < manifold.sites(); ++site)
        groups.push_back({manifold.first(site), manifold.size(site)});
    return groups;
}

/// The probability that fitting `taken` complex dimensions of a random vector leaves at most this
/// fraction of its energy in the other `left`: the regularised incomplete beta function.
double chance_of_residual(double fraction, double left, double taken) {
    return Eigen::numext::betainc(left, taken, std::min(fraction, 1.0));
}

VectorXd inverse_sizes(const MatrixXcd& columns) {
    return (columns.colwise().norm().array() + 1e-9).inverse();
}

/// The subspace, with one dimension for each point, that is nearest to the points' steering
/// vectors.
SignalSubspace subspace_explained_by(const SubspaceFitter& fitter, const Points& points) {
    const Manifold& manifold = fitter.manifold();
    const SignalSubspace& signals = fitter.signals();
    MatrixXcd explained = signals.data;
    for (int site = 0; site < manifold.sites(); ++site) {
        const int first = manifold.first(site), size = manifold.size(site);
        const MatrixXcd basis = orthonormalise(signals.whitening.segment(first, size).asDiagonal() *
                                               manifold.responses(site, points))
                                    .basis;
        explained.middleRows(first, size) =
            basis.lazyProduct(inner(basis, signals.data.middleRows(first, size)));
    }
    SignalSubspace kept = signals;
    kept.data = kept.strengths = MatrixXcd::Zero(explained.rows(), points.rows());
    kept.spurs = signals.rank() - static_cast<int>(points.rows());
    for (const Group& group : groups_of(fitter)) {
        const auto group_part = [&](auto& matrix) {
            return matrix.middleRows(group.first, group.size);
        };
        const MatrixXcd unit =
            group_part(explained) * inverse_sizes(group_part(signals.data)).asDiagonal();
        const MatrixXcd combinations =
            eigensystem(inner(unit, unit)).vectors.leftCols(points.rows());
        const auto combine = [&](const MatrixXcd& whole, MatrixXcd& into) {
            const MatrixXcd basis =
                orthonormalise(inverse_sizes(whole).asDiagonal() * combinations).basis;
            group_part(into).leftCols(basis.cols()) = whole.lazyProduct(basis);
        };
        combine(group_part(signals.data), kept.data);
        combine(group_part(signals.strengths), kept.strengths);
    }
    return kept;
}

} // namespace

std::optional<MultiStartSearch> with_unequal_gains(const MultiStartSearch& search,
                                                   const CountRequest& request) {
    const SubspaceFitter& fitter = search.fitter();
    if (fitter.signals().whitening.maxCoeff() - fitter.signals().whitening.minCoeff() < 0.01)
        return std::nullopt;
    SignalSubspace signals = fitter.signals();
    signals.whitening.setOnes();
    const Solution trial =
        SubspaceFitter(fitter.context(), signals, fitter.sources()).fit(search.best().points);
    if (!(trial.misfit < search.best().misfit / 2))
        return std::nullopt;
    return search_for_sources(fitter.context(), signals, request);
}

std::optional<MultiStartSearch> without_spurs(const MultiStartSearch& search) {
    const SubspaceFitter& fitter = search.fitter();
    const int sources = fitter.sources(), rank = fitter.signals().rank(), spurs = rank - sources;
    if (spurs <= 0 || spurs > max_spurs)
        return std::nullopt;
    const std::vector<Group> groups = groups_of(fitter);
    if (std::any_of(groups.begin(), groups.end(),
                    [&](Group group_part) { return rank > group_part.size - 2; }))
        return std::nullopt;
    Solution solution{fitter.peaks(fitter.music_spectrum(), sources).points};
    if (solution.points.rows() < sources)
        return std::nullopt;
    SharedFitter isolated;
    // A fixed number of alternations between subspace and points. Their result is not used as a
    // minimum: it must pass the tests below, and a whole new search follows.
    for (int round = 0; round < 4; ++round) {
        isolated = std::make_shared<SubspaceFitter>(
            fitter.context(), subspace_explained_by(fitter, solution.points), sources);
        solution = isolated->fit(solution.points);
    }
    const double fraction = isolated->residual_fraction(solution);
    const double improvement = fraction / fitter.residual_fraction(search.best());
    const double fitted_dimensions = sources * spurs * static_cast<double>(groups.size());
    if (fraction > max_residual_fraction || improvement > 0.1 ||
        chance_of_residual(improvement, isolated->degrees_of_freedom() / 2, fitted_dimensions) >
            1e-4)
        return std::nullopt;
    return MultiStartSearch(fitter.context(), isolated->signals(), sources);
}

} // namespace gr::directloc
