// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/density.h"

#include <Eigen/LU>
#include <algorithm>

namespace gr::directloc {

namespace {

using Vector = Space::Vector;
using Matrix = Space::Matrix;

/// Of the likeliest environment's chance, or of a site's likelihood: less is dropped.
constexpr double least_environment = 3e-3, least_term = 1e-3;
/// A turn whose variance is below this share of every site's own changes nothing.
constexpr double least_turn = 0.1;
/// So many sites' likelihoods can be multiplied without leaving the range of a double.
constexpr int sites_between_rescaling = 8;

} // namespace

Density::Density(const Horizon& horizon, const ErrorModel& model, std::vector<SiteEvidence> sites)
    : d_horizon(horizon), d_space(horizon.manifold()), d_outside(model.outside),
      d_margin(model.margin), d_sites(std::move(sites)) {
    choose_states(model);
    for (int site = 0; site < static_cast<int>(d_sites.size()); ++site)
        d_mixtures.push_back(mixture_of(model, site));
}

void Density::choose_states(const ErrorModel& model) {
    Eigen::ArrayXd logs = model.chances.rowwise().sum().array().log();
    for (const SiteEvidence& site : d_sites)
        logs += (site.means().colwise().sum().transpose().array() + 1e-300).log();
    VectorXd chances = (logs - logs.maxCoeff()).exp();
    // The clean world allows no disagreement, so it is no measure for the others.
    const double least = least_environment * chances.tail(chances.size() - 1).maxCoeff();
    for (int environment = 0; environment < chances.size(); ++environment)
        if (!(chances[environment] < least))
            d_environments.push_back(environment);
    d_environment_chances = chances(d_environments) / chances(d_environments).sum();

    double narrowest = std::numeric_limits<double>::infinity();
    const VectorXd level_chances =
        model.level_chances(d_environments, Eigen::all).transpose() * d_environment_chances;
    for (const SiteEvidence& site : d_sites) {
        d_means.push_back(
            site.means()(Eigen::all, d_environments).colwise().sum().dot(d_environment_chances) +
            1e-30);
        if (site.lobes().empty())
            continue;
        Eigen::Index level = 0;
        site.masses().row(0).transpose().cwiseProduct(level_chances).maxCoeff(&level);
        narrowest = std::min(narrowest, site.bearing_variance(0, static_cast<int>(level), 0));
    }
    for (Eigen::Index at = 0; at < model.turns.size(); ++at) {
        const double turn = model.turns[at];
        if (at == 0 || turn * turn > least_turn * narrowest) {
            d_turns.push_back(turn);
            for (const int environment : d_environments)
                d_states.push_back({environment, turn, 0});
        }
        State* last = &d_states[d_states.size() - d_environments.size()];
        for (const int environment : d_environments)
            (last++)->chance += model.chances(environment, at);
    }
}

Density::Mixture Density::mixture_of(const ErrorModel& model, int site) const {
    const SiteEvidence& evidence = d_sites[site];
    const VectorXd sound = evidence.presence() *
                           (1 - model.blocked.array() - model.misaligned.array()) / d_means[site];
    const MatrixXd chances = (sound.asDiagonal() * model.level_chances)(d_environments, Eigen::all);
    const VectorXd level_chances = chances.transpose() * d_environment_chances;
    const MatrixXd shares = evidence.masses() * level_chances.asDiagonal();

    Mixture mixture;
    mixture.flat = (evidence.means().bottomRows<2>()(Eigen::all, d_environments).colwise().sum() /
                    d_means[site])
                       .cast<float>();
    mixture.terms.resize(d_turns.size());
    mixture.likeliest.resize(d_turns.size());
    std::vector<int> levels;
    for (int level = 0; level < shares.cols(); ++level) {
        for (int lobe = 0; lobe < shares.rows(); ++lobe) {
            if (!(shares(lobe, level) > least_term))
                continue;
            if (levels.empty() || levels.back() != level)
                levels.push_back(level);
            for (std::size_t turn = 0; turn < d_turns.size(); ++turn) {
                Term term{lobe, static_cast<int>(levels.size()) - 1,
                          evidence.gaussian(lobe, level, d_turns[turn])};
                mixture.terms[turn].push_back(term);
                if (shares(lobe, level) == shares.row(lobe).maxCoeff()) {
                    term.gaussian.log_height +=
                        std::log(shares.row(lobe).sum() / evidence.masses()(lobe, level));
                    mixture.likeliest[turn].push_back(term);
                }
            }
        }
    }
    mixture.chances = chances(Eigen::all, levels).transpose().cast<float>();
    mixture.log_odds = -std::log(mixture.flat.cast<double>().dot(d_environment_chances) + 1e-30);
    return mixture;
}

Eigen::ArrayXXf Density::site_values(int site, const std::vector<Point>& points) const {
    const Mixture& mixture = d_mixtures[site];
    const std::vector<Lobe>& lobes = d_sites[site].lobes();
    const Eigen::Index count = points.size(), environments = d_environments.size();
    Eigen::Matrix3Xd directions(3, count);
    for (Eigen::Index at = 0; at < count; ++at)
        directions.col(at) = d_horizon.direction(site, points[at]);
    std::vector<Eigen::ArrayXXf> offsets(lobes.size());
    for (const Term& term : mixture.terms[0])
        if (Eigen::ArrayXXf& own = offsets[term.lobe]; own.size() == 0) {
            own.resize(count, 3);
            const Vector3d from = lobes[term.lobe].direction;
            for (Eigen::Index at = 0; at < count; ++at)
                own.row(at) = offset(from, directions.col(at)).cast<float>();
        }

    // Lower values would be denormal, and slow.
    constexpr float least_log = -50;
    Eigen::ArrayXXf values(count, d_states.size()), logs(count, mixture.chances.rows());
    for (std::size_t turn = 0; turn < d_turns.size(); ++turn) {
        logs.setConstant(least_log);
        for (const Term& term : mixture.terms[turn]) {
            const Eigen::Matrix3f p = term.gaussian.precision.cast<float>();
            const Eigen::Vector3f pull = term.gaussian.pull.cast<float>();
            const auto x = offsets[term.lobe].col(0), y = offsets[term.lobe].col(1),
                       z = offsets[term.lobe].col(2);
            // Each lobe stands for the likelihood near it, so they are not added.
            logs.col(term.column) =
                logs.col(term.column)
                    .max(static_cast<float>(term.gaussian.log_height) +
                         x * (pull[0] - p(0, 0) / 2 * x - p(0, 1) * y - p(0, 2) * z) +
                         y * (pull[1] - p(1, 1) / 2 * y - p(1, 2) * z) +
                         z * (pull[2] - p(2, 2) / 2 * z));
        }
        // No direction leaves less than nothing, whatever the parabola says far from its lobe.
        constexpr float most_log = 12;
        logs = logs.min(most_log).exp();
        auto own = values.middleCols(static_cast<Eigen::Index>(turn) * environments, environments);
        own.matrix().noalias() = logs.matrix() * mixture.chances;
        own.rowwise() += mixture.flat.array() + 1e-25F;
    }
    return values;
}

Density::Values Density::at(const std::vector<Vector>& places) const {
    std::vector<Point> points;
    points.reserve(places.size());
    for (const Vector& place : places)
        points.push_back(d_space.point_of(place));
    const Eigen::Index count = places.size();
    Values values{{}, Eigen::ArrayXXd(count, d_states.size()), Eigen::ArrayXd::Zero(count)};
    for (std::size_t state = 0; state < d_states.size(); ++state)
        values.joint.col(static_cast<Eigen::Index>(state)).setConstant(d_states[state].chance);
    for (int site = 0; site < static_cast<int>(d_sites.size()); ++site) {
        if (site > 0 && site % sites_between_rescaling == 0) {
            const Eigen::ArrayXd units = values.joint.rowwise().maxCoeff();
            values.joint.colwise() /= units;
            values.log_units += units.log();
        }
        values.joint *= values.sites.emplace_back(site_values(site, points)).cast<double>();
    }
    return values;
}

double Density::prior(const Vector& place) const {
    const bool has_elevation = d_horizon.manifold().region().finds_direction();
    if (has_elevation && std::abs(d_space.point_of(place)[1]) > 90)
        return 0;
    const double beyond = d_space.excess(place).cwiseQuotient(d_space.sides()).squaredNorm();
    const double falling = 1 + beyond / (d_margin * d_margin);
    return (beyond > 0 ? d_outside / (falling * falling) : 1) / d_space.sides().prod();
}

Density::Pull Density::pull_of(int site, const Vector& place, int turn, bool best_lobe_only) const {
    const Vector3d direction = d_horizon.direction(site, d_space.point_of(place));
    const Term* best = nullptr;
    Vector3d miss = Vector3d::Zero();
    double highest = -std::numeric_limits<double>::infinity();
    for (const Term& term : d_mixtures[site].likeliest[turn]) {
        const Vector3d z = offset(d_sites[site].lobes()[term.lobe].direction, direction);
        const auto& [precision, pull, log_height] = term.gaussian;
        const double value =
            best_lobe_only ? -term.lobe : log_height + z.dot(pull - precision * z / 2);
        if (value > highest) {
            highest = value;
            best = &term;
            miss = z;
        }
    }
    if (!best)
        return {Matrix::Zero(), Vector::Zero(), 0};
    Matrix slopes = Matrix::Zero();
    for (int axis = 0; axis < d_space.size(); ++axis) {
        const double nudge = 1e-7 * d_space.sides()[axis];
        const Point moved = d_space.point_of(place + nudge * Vector::Unit(axis));
        slopes.col(axis) =
            (offset(d_sites[site].lobes()[best->lobe].direction, d_horizon.direction(site, moved)) -
             miss) /
            nudge;
    }
    const auto& [precision, pull, log_height] = best->gaussian;
    return {slopes.transpose() * precision * slopes, slopes.transpose() * (pull - precision * miss),
            highest + d_mixtures[site].log_odds};
}

Density::Peak Density::climb(Vector place, int turn, const std::vector<int>& leading) const {
    constexpr int most_steps = 12, leading_steps = 3;
    const Vector sides = d_space.sides();
    // That of an even spread over the region.
    const Matrix vaguest =
        d_space.padded(Matrix((12 / sides.array().square()).matrix().asDiagonal()));
    Matrix covariance;
    for (int step = leading.empty() ? leading_steps : 0; step < most_steps; ++step) {
        Matrix information = vaguest;
        Vector uphill = Vector::Zero();
        const bool is_led = step < leading_steps;
        for (int site = 0; site < static_cast<int>(d_sites.size()); ++site) {
            if (is_led && std::find(leading.begin(), leading.end(), site) == leading.end())
                continue;
            const Pull pull = pull_of(site, place, turn, is_led);
            const double weight = is_led ? 1 : 1 / (1 + std::exp(-pull.log_odds));
            information += weight * pull.information;
            uphill += weight * pull.uphill;
        }
        information.diagonal() *= 1 + 1e-10;
        covariance = information.inverse();
        const Vector move = covariance * uphill;
        place += move / std::max(3 * move.cwiseQuotient(sides).norm(), 1.0);
        if (move.dot(uphill) < 0.02) {
            if (!is_led)
                break;
            step = leading_steps - 1;
        }
    }
    return {place, covariance};
}

Matrix Density::information(const Vector& place, const VectorXd& weights) const {
    Matrix sum = Matrix::Zero();
    for (int site = 0; site < weights.size(); ++site)
        sum += weights[site] * pull_of(site, place, 0, false).information;
    return sum;
}

} // namespace gr::directloc
