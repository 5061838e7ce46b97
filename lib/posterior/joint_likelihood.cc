// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/joint_likelihood.h"

#include <Eigen/LU>
#include <algorithm>

namespace gr::directloc {

namespace {

using Vector = SearchSpace::Vector;
using Matrix = SearchSpace::Matrix;

/// Of the likeliest environment's chance, or of a site's likelihood: less is dropped.
constexpr double min_environment = 3e-3, min_term = 1e-3;
/// A turn whose variance is below this share of every site's own changes nothing.
constexpr double min_turn = 0.1;

/// Less would be a denormal, and slow, in a product.
float normal_float(double value) {
    return value < 1e-17 ? 0 : static_cast<float>(value);
}

/// On the lobe's own axes. A loud wave that may be turned is 1e10 times sharper outwards than
/// clockwise, and on any other axes floats would lose the lesser in the greater.
SiteMixture::GaussianTerm bell_of(const SiteLikelihood::Gaussian& gaussian,
                                  const Vector3d& direction, int centre, int level) {
    constexpr double bits = 1.4426950408889634; // in a neper
    const Eigen::Vector2d out = direction.head<2>() / (direction.head<2>().norm() + 1e-12);
    Matrix axes;
    axes << out.x(), out.y(), 0, out.y(), -out.x(), 0, 0, 0, 1;
    const Eigen::Matrix3f form =
        (bits * axes * gaussian.precision * axes.transpose()).cast<float>();
    const Eigen::Vector3f pull = (bits * axes * gaussian.pull).cast<float>();
    return {centre,
            level,
            static_cast<float>(bits * gaussian.log_height),
            {pull[0], pull[1], pull[2]},
            {form(0, 0) / 2, form(0, 1), form(0, 2), form(1, 1) / 2, form(1, 2), form(2, 2) / 2}};
}

} // namespace

JointLikelihood::JointLikelihood(const SteeringTable& steering_table, const ErrorModel& model,
                                 std::vector<SiteLikelihood> sites)
    : d_steering_table(steering_table), d_space(steering_table.manifold()),
      d_outside(model.outside), d_margin(model.margin), d_sites(std::move(sites)) {
    choose_states(model);
    for (int site = 0; site < static_cast<int>(d_sites.size()); ++site)
        add_mixture(model, site);
}

void JointLikelihood::choose_states(const ErrorModel& model) {
    Eigen::ArrayXd logs = model.chances.rowwise().sum().array().log();
    for (const SiteLikelihood& site : d_sites)
        logs += (site.means().colwise().sum().transpose().array() + 1e-300).log();
    VectorXd chances = (logs - logs.maxCoeff()).exp();
    // The clean world allows no disagreement, so it is no measure for the others.
    const double least = min_environment * chances.tail(chances.size() - 1).maxCoeff();
    for (int environment = 0; environment < chances.size(); ++environment)
        if (!(chances[environment] < least))
            d_environments.push_back(environment);
    d_mixtures.environments = static_cast<int>(d_environments.size());
    d_environment_chances = chances(d_environments) / chances(d_environments).sum();

    double narrowest = std::numeric_limits<double>::infinity();
    const VectorXd level_chances =
        model.level_chances(d_environments, Eigen::all).transpose() * d_environment_chances;
    for (const SiteLikelihood& site : d_sites) {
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
        if (at == 0 || turn * turn > min_turn * narrowest) {
            d_turns.push_back(turn);
            d_mixtures.turn_variances.push_back(static_cast<float>(turn * turn));
            d_mixtures.state_chances.resize(d_turns.size() * d_environments.size());
        }
        auto last = d_mixtures.state_chances.end() - d_mixtures.environments;
        for (const int environment : d_environments)
            *last++ += static_cast<float>(model.chances(environment, at));
    }
}

void JointLikelihood::add_mixture(const ErrorModel& model, int site) {
    const SiteLikelihood& evidence = d_sites[site];
    const VectorXd sound = evidence.presence() *
                           (1 - model.blocked.array() - model.misaligned.array()) / d_means[site];
    const MatrixXd chances = (sound.asDiagonal() * model.level_chances)(d_environments, Eigen::all);
    const VectorXd level_chances = chances.transpose().lazyProduct(d_environment_chances);
    const MatrixXd shares = evidence.masses() * level_chances.asDiagonal();

    SiteMixture& mixture = d_mixtures.sites.emplace_back();
    Likeliest& likeliest = d_likeliest.emplace_back();
    std::vector<int> levels;
    for (int level = 0; level < shares.cols(); ++level)
        if ((shares.col(level).array() > min_term).any())
            levels.push_back(level);
    mixture.levels = static_cast<int>(levels.size());
    std::vector<int> best_levels;
    for (int lobe = 0, level = 0; lobe < shares.rows(); ++lobe)
        if (shares.row(lobe).maxCoeff(&level) > min_term) {
            const Eigen::Vector2d flat = evidence.lobes()[lobe].direction.head<2>();
            const double length = flat.norm() + 1e-12;
            mixture.centres.push_back({static_cast<float>(flat.x() / length),
                                       static_cast<float>(flat.y() / length),
                                       static_cast<float>(length)});
            likeliest.lobes.push_back(lobe);
            best_levels.push_back(level);
        }

    const std::size_t turns = d_turns.size(), bells = (shares.array() > min_term).count();
    mixture.bells.resize(turns * bells);
    likeliest.terms.resize(turns);
    for (int centre = 0, bell = 0; centre < static_cast<int>(best_levels.size()); ++centre)
        for (int at = 0; at < mixture.levels; ++at) {
            const int lobe = likeliest.lobes[centre], level = levels[at];
            if (!(shares(lobe, level) > min_term))
                continue;
            const SiteLikelihood::Gaussians gaussians = evidence.gaussians(lobe, level);
            for (std::size_t turn = 0; turn < turns; ++turn) {
                SiteLikelihood::Gaussian gaussian = gaussians.turned_by(d_turns[turn]);
                mixture.bells[turn * bells + bell] =
                    bell_of(gaussian, evidence.lobes()[lobe].direction, centre, at);
                if (level != best_levels[centre])
                    continue;
                gaussian.log_height +=
                    std::log(shares.row(lobe).sum() / evidence.masses()(lobe, level));
                likeliest.terms[turn].push_back({lobe, gaussian});
            }
            ++bell;
        }

    double flat_chance = 1e-30;
    mixture.chances.reserve(d_environments.size() * levels.size());
    for (int at = 0; at < d_mixtures.environments; ++at) {
        for (const int level : levels)
            mixture.chances.push_back(normal_float(chances(at, level)));
        const Vector3d means = evidence.means().col(d_environments[at]) / d_means[site];
        mixture.flat.push_back(normal_float(means[1] + means[2]));
        mixture.misaligned.push_back(normal_float(means[1]));
        flat_chance += (means[1] + means[2]) * d_environment_chances[at];
    }
    likeliest.log_odds = -std::log(flat_chance);
}

Eigen::MatrixXf JointLikelihood::at(const Places& places) const {
    const int sites = static_cast<int>(d_sites.size()), count = static_cast<int>(places.rows());
    const int rows = (count + mixed_together - 1) / mixed_together * mixed_together;
    Eigen::Index columns = 0;
    for (const Likeliest& site : d_likeliest)
        columns += 3 * static_cast<Eigen::Index>(site.lobes.size());
    Eigen::ArrayXXf differences(rows, columns);
    differences.bottomRows(rows - count).setZero();
    Places directions;
    for (int site = 0, column = 0; site < sites; ++site) {
        if (site == 0 || !d_steering_table.manifold().region().finds_direction())
            directions = d_space.directions(site, places);
        for (const int lobe : d_likeliest[site].lobes)
            for (int axis = 0; axis < 3; ++axis)
                differences.col(column++).head(count) =
                    (directions.col(axis) - d_sites[site].lobes()[lobe].direction[axis])
                        .cast<float>();
    }
    Eigen::MatrixXf table(rows, flat_column(d_mixtures, sites));
    mix(d_mixtures, differences.data(), rows, table.data());
    return table;
}

Eigen::ArrayXd JointLikelihood::priors(const Places& places) const {
    const Matrix per_margin = (d_margin * d_space.sides()).cwiseAbs2().cwiseInverse().asDiagonal();
    const Eigen::ArrayXd beyond = squares_of(d_space.excesses(places), per_margin, d_space.size());
    const double even = 1 / d_space.sides().prod();
    Eigen::ArrayXd priors = (beyond > 0).select(even * d_outside / (1 + beyond).square(), even);
    const Manifold& manifold = d_steering_table.manifold();
    if (manifold.region().finds_direction() && manifold.free_axes().back() == 1)
        priors *= (places.col(d_space.size() - 1).abs() <= 90).cast<double>();
    return priors;
}

JointLikelihood::Score JointLikelihood::pull_of(int site, const Vector& place, int turn,
                                                bool best_lobe_only) const {
    const Vector3d direction = d_steering_table.direction(site, d_space.point_of(place));
    const Term* best = nullptr;
    Vector3d miss = Vector3d::Zero();
    double highest = -std::numeric_limits<double>::infinity();
    for (const Term& term : d_likeliest[site].terms[turn]) {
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
        const Vector3d moved =
            d_steering_table.direction(site, d_space.point_of(place + nudge * Vector::Unit(axis)));
        slopes.col(axis) =
            (offset(d_sites[site].lobes()[best->lobe].direction, moved) - miss) / nudge;
    }
    const auto& [precision, pull, log_height] = best->gaussian;
    return {slopes.transpose() * precision * slopes, slopes.transpose() * (pull - precision * miss),
            highest + d_likeliest[site].log_odds};
}

JointLikelihood::Mode JointLikelihood::climb(Vector place, int turn,
                                             const std::vector<int>& leading) const {
    constexpr int max_steps = 40, leading_steps = 3;
    const Vector sides = d_space.sides();
    // That of an even spread over the region.
    const Matrix vaguest =
        d_space.padded(Matrix((12 / sides.array().square()).matrix().asDiagonal()));
    Matrix covariance;
    for (int step = leading.empty() ? leading_steps : 0; step < max_steps; ++step) {
        Matrix information = vaguest;
        Vector uphill = Vector::Zero();
        const bool is_led = step < leading_steps;
        for (int site = 0; site < static_cast<int>(d_sites.size()); ++site) {
            if (is_led && std::find(leading.begin(), leading.end(), site) == leading.end())
                continue;
            const Score pull = pull_of(site, place, turn, is_led);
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
                return {place, covariance, true};
            step = leading_steps - 1;
        }
    }
    return {place, covariance, false};
}

Matrix JointLikelihood::information(const Vector& place, const VectorXd& weights) const {
    Matrix sum = Matrix::Zero();
    for (int site = 0; site < weights.size(); ++site)
        sum += weights[site] * pull_of(site, place, 0, false).information;
    return sum;
}

} // namespace gr::directloc
