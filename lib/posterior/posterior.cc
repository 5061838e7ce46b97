// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/posterior.h"

#include <Eigen/LU>
#include <algorithm>
#include <numeric>

namespace gr::directloc {

namespace {

using Vector = Space::Vector;
using Matrix = Space::Matrix;

/// Samples for each free axis: about each peak, over the region, and where those found the weight.
constexpr int samples_a_peak = 20, even_samples = 24, adapted_samples = 110;
constexpr int most_peaks = 12, most_crossed_sites = 5;
/// With less than this outside the clean world, a rough idea of the rest will do.
constexpr double nearly_clean = 0.01;
/// In squared sigmas: peaks that are the same, and the reach of the clean fit.
constexpr double same_peak = 2, clean_reach = 36;

std::vector<SiteEvidence> evidence_of(const Horizon& horizon, const ErrorModel& model,
                                      const std::vector<Wave>& waves, const Point& near) {
    std::vector<SiteEvidence> sites;
    sites.reserve(waves.size());
    for (int site = 0; site < static_cast<int>(waves.size()); ++site)
        sites.emplace_back(model, horizon.manifold().site(site), waves[site],
                           horizon.lobes(site, waves[site], near), horizon.range(site, near));
    return sites;
}

} // namespace

Posterior::Posterior(const Horizon& horizon, const ErrorModel& model,
                     const std::vector<Wave>& waves, const Points& starts)
    : d_horizon(horizon), d_model(model),
      d_density(horizon, model, evidence_of(horizon, model, waves, starts.row(0).transpose())),
      d_proposals{Proposal(d_density.space())} {
    find_peaks(starts);
    const int size = d_density.space().size();
    std::vector<int> counts(d_proposals.size(), samples_a_peak * size);
    counts[0] = even_samples * size;
    draw(counts);
    if (clean() < 1 - nearly_clean)
        adapt(adapted_samples * size);
    weigh_states();
}

void Posterior::find_peaks(const Points& starts) {
    const Space& space = d_density.space();
    const Manifold& manifold = d_horizon.manifold();
    for (Eigen::Index at = 0; at < starts.rows(); ++at)
        add_peak(d_density.climb(space.place_of(starts.row(at).transpose()), 0));
    const Point first = starts.row(0).transpose();
    for (int turn = 1; turn < static_cast<int>(d_density.turns().size()); ++turn)
        add_peak(d_density.climb(space.place_of(first), turn));

    // The starts come from a fit that one bad site can mislead, so the best sites also try alone.
    const std::vector<SiteEvidence>& sites = d_density.sites();
    std::vector<int> best;
    for (int site = 0; site < manifold.sites(); ++site)
        if (!sites[site].lobes().empty())
            best.push_back(site);
    std::sort(best.begin(), best.end(), [&](int a, int b) {
        return sites[a].lobes()[0].residual < sites[b].lobes()[0].residual;
    });
    best.resize(std::min<std::size_t>(best.size(), most_crossed_sites));
    for (std::size_t at = 0; at < best.size(); ++at) {
        const int one = best[at];
        if (manifold.region().finds_direction()) {
            for (const Lobe& lobe : sites[one].lobes())
                add_peak(d_density.climb(space.place_of(angles_of(lobe.direction)), 0));
            continue;
        }
        for (std::size_t before = 0; before < at; ++before) {
            const int other = best[before];
            Eigen::Matrix2d rays;
            rays << sites[one].lobes()[0].direction.head<2>(),
                -sites[other].lobes()[0].direction.head<2>();
            const Eigen::Vector2d from = manifold.site(one).position.head<2>();
            const Eigen::Vector2d reach =
                rays.inverse() * (manifold.site(other).position.head<2>() - from);
            Point crossing = first;
            crossing.head<2>() = from + reach[0] * rays.col(0);
            if (reach.allFinite() && reach.minCoeff() > 0)
                add_peak(d_density.climb(space.place_of(crossing), 0, {one, other}));
        }
    }
}

void Posterior::add_peak(const Density::Peak& peak) {
    const Space& space = d_density.space();
    const Proposal proposal(space, peak.place, peak.covariance);
    if (!(proposal.volume() > 0) || !peak.place.allFinite() || d_proposals.size() > most_peaks)
        return;
    bool is_new = true;
    for (std::size_t at = 1; at < d_proposals.size(); ++at) {
        const Proposal& known = d_proposals[at];
        if (known.squared_distance(peak.place) > same_peak)
            continue;
        // The tails of one serve for another that is up to twice as wide.
        if (proposal.volume() < std::pow(2, space.size()) * known.volume() &&
            2 * proposal.volume() > known.volume())
            return;
        is_new = false;
    }
    d_proposals.push_back(proposal);
    if (is_new)
        d_peaks.push_back(peak.place);
}

void Posterior::draw(const std::vector<int>& counts) {
    std::vector<Vector> fresh;
    for (std::size_t at = 0; at < counts.size(); ++at)
        d_proposals[at].draw(counts[at], fresh);
    const Density::Values& values = d_rounds.emplace_back(d_density.at(fresh));
    d_places.insert(d_places.end(), fresh.begin(), fresh.end());
    const Eigen::Index count = d_places.size(), added = fresh.size();
    d_log_values.conservativeResize(count);
    d_log_values.tail(added) = (values.joint.rowwise().sum() + 1e-300).log() + values.log_units;

    const double log_unit = d_log_values.maxCoeff();
    d_weights = (d_log_values.array() - log_unit).exp();
    for (Eigen::Index at = 0; at < count; ++at) {
        double density = 1e-300;
        for (const Proposal& proposal : d_proposals)
            density += proposal.density(d_places[at]);
        d_weights[at] *= d_density.prior(d_places[at]) / density;
    }
    const double sum = d_weights.sum() + 1e-300;
    d_weights /= sum;
    d_log_odds = log_unit + std::log(sum);
    for (std::size_t site = 0; site < d_density.sites().size(); ++site)
        d_log_odds +=
            d_density.sites()[site].log_unit() + std::log(d_density.mean(static_cast<int>(site)));

    d_clean = VectorXd::Zero(count);
    Eigen::Index first = 0;
    for (const Density::Values& round : d_rounds) {
        if (d_density.states()[0].environment == 0)
            d_clean.segment(first, round.joint.rows()) =
                round.joint.col(0) / (round.joint.rowwise().sum() + 1e-300);
        first += round.joint.rows();
    }
    d_clean.array() *= d_weights.array();
}

void Posterior::adapt(int count) {
    // Each proposal is credited with the weight that it found.
    VectorXd found = VectorXd::Zero(static_cast<Eigen::Index>(d_proposals.size())),
             densities = found;
    for (std::size_t at = 0; at < d_places.size(); ++at) {
        for (Eigen::Index index = 0; index < found.size(); ++index)
            densities[index] = d_proposals[index].density(d_places[at]);
        found += d_weights[static_cast<Eigen::Index>(at)] / (densities.sum() + 1e-300) * densities;
    }
    std::vector<int> counts;
    for (const double share : found)
        counts.push_back(static_cast<int>(count * share / 2));

    // The other half covers the whole, as far as it is known by now.
    const Space& space = d_density.space();
    const Summary whole = summarise(d_horizon.manifold(), cloud(VectorXd(), MatrixXd(), 1, 0));
    const Proposal covering(space, space.place_of(whole.point), space.padded(whole.covariance));
    if (covering.volume() > 0) {
        d_proposals.push_back(covering);
        d_peaks.push_back(covering.mean());
        counts.push_back(count / 2);
    }
    draw(counts);
}

void Posterior::weigh_states() {
    const std::vector<Density::State>& states = d_density.states();
    const auto count = static_cast<Eigen::Index>(states.size());
    const int sites = d_horizon.manifold().sites();
    d_state_chances = VectorXd::Zero(count);
    d_flat_chances = MatrixXd::Zero(sites, count);
    Eigen::Index first = 0;
    for (const Density::Values& round : d_rounds) {
        const Eigen::ArrayXd scales = d_weights.segment(first, round.joint.rows()).array() /
                                      (round.joint.rowwise().sum() + 1e-300);
        const Eigen::ArrayXXf chances = (round.joint.colwise() * scales).max(1e-30).cast<float>();
        d_state_chances += chances.colwise().sum().cast<double>().matrix();
        for (int site = 0; site < sites; ++site)
            d_flat_chances.row(site) +=
                (chances / round.sites[site]).colwise().sum().cast<double>().matrix();
        first += round.joint.rows();
    }
    for (int site = 0; site < sites; ++site)
        for (Eigen::Index state = 0; state < count; ++state)
            d_flat_chances(site, state) *=
                d_density.sites()[site].means().col(states[state].environment).tail<2>().sum() /
                d_density.mean(site);
}

Cloud Posterior::cloud(const VectorXd& point, const MatrixXd& covariance, double widening,
                       double vouch) const {
    const Space& space = d_density.space();
    const auto columns = [](const std::vector<Vector>& places) {
        return Eigen::Map<const Eigen::Matrix3Xd>(places.front().data(), 3,
                                                  static_cast<Eigen::Index>(places.size()));
    };
    Cloud cloud{columns(d_places), d_weights, columns(d_peaks.empty() ? d_places : d_peaks)};
    if (point.size() == 0)
        return cloud;
    const Vector mean = space.place_of(point);
    const Matrix exact = space.padded(covariance);
    const Matrix reach = (exact + d_density.climb(mean, 0).covariance).inverse();
    double replaced = 0;
    for (Eigen::Index at = 0; at < d_weights.size(); ++at) {
        const Vector offset = space.difference(cloud.places.col(at), mean);
        if (offset.dot(reach * offset) < clean_reach) {
            replaced += d_clean[at];
            cloud.weights[at] = std::max(d_weights[at] - d_clean[at], 0.0);
        }
        cloud.places.col(at) = mean + widening * offset;
    }
    cloud.weights *= 1 - vouch;
    replaced += vouch * (1 - replaced);
    if (replaced < 1e-4)
        return cloud;
    return joined({gaussian_cloud(space, mean, exact, replaced), cloud});
}

std::pair<double, double> Posterior::turn() const {
    double squares = 0, chance = 0;
    for (Eigen::Index state = 0; state < d_state_chances.size(); ++state) {
        const double turn = d_density.states()[state].turn;
        squares += d_state_chances[state] * turn * turn;
        chance += turn > 0 ? d_state_chances[state] : 0;
    }
    return {std::sqrt(squares) / radians_per_degree, chance};
}

MatrixXd Posterior::information(const VectorXd& point) const {
    const Space& space = d_density.space();
    // A wave that may be noise tells no range, and nor does one that is surely not the direct one.
    VectorXd trust = (10 * (1 - d_flat_chances.rowwise().sum().array())).max(0).min(1);
    for (Eigen::Index site = 0; site < trust.size(); ++site)
        trust[site] *= std::max(2 * d_density.sites()[site].presence() - 1, 0.0);
    return d_density.information(space.place_of(point), trust)
        .topLeftCorner(space.size(), space.size());
}

std::vector<SiteBelief> Posterior::sites(const VectorXd& point) const {
    std::vector<SiteBelief> beliefs(d_density.sites().size());
    for (int site = 0; site < static_cast<int>(beliefs.size()); ++site) {
        const SiteEvidence& evidence = d_density.sites()[site];
        if (evidence.lobes().empty())
            continue;
        SiteBelief& belief = beliefs[site];
        belief.trust = std::clamp(1 - d_flat_chances.row(site).sum(), 0.0, 1.0);
        for (Eigen::Index state = 0; state < d_flat_chances.cols(); ++state) {
            const auto means = evidence.means().col(d_density.states()[state].environment);
            belief.misaligned +=
                d_flat_chances(site, state) * means[1] / (means[1] + means[2] + 1e-300);
        }
        belief.residual = evidence.lobes()[0].residual;
        belief.noise = evidence.lobes()[0].noise;
        add_bearing(site, point, belief);
    }
    return beliefs;
}

void Posterior::add_bearing(int site, const VectorXd& point, SiteBelief& belief) const {
    const SiteEvidence& evidence = d_density.sites()[site];
    // The sites share what they say of the environment, but not of the direction.
    VectorXd environments = VectorXd::Zero(d_model.chances.rows());
    for (Eigen::Index state = 0; state < d_state_chances.size(); ++state)
        environments[d_density.states()[state].environment] += d_state_chances[state];
    environments.array() /= evidence.means().colwise().sum().transpose().array() + 1e-300;
    const double blocked = evidence.means().row(2).dot(environments);
    environments.array() *= evidence.presence() * (1 - d_model.blocked.array());
    const MatrixXd masses =
        evidence.masses() * (d_model.level_chances.transpose() * environments).asDiagonal();

    constexpr double alike = 0.2; // of the best lobe's chance
    const Vector3d towards = d_horizon.direction(site, point);
    const VectorXd lobe_chances = masses.rowwise().sum();
    int chosen = 0;
    double nearest = -2;
    for (int lobe = 0; lobe < lobe_chances.size(); ++lobe)
        if (const double nearness = evidence.lobes()[lobe].direction.dot(towards);
            lobe_chances[lobe] >= alike * lobe_chances.maxCoeff() && nearness > nearest) {
            nearest = nearness;
            chosen = lobe;
        }
    const Lobe& lobe = evidence.lobes()[chosen];
    const Vector3d along = clockwise(lobe.direction);
    const double rest = along.dot(lobe.slope) / (along.dot(lobe.curvature * along) + 1e-9);
    belief.bearing = std::fmod(
        (azimuth_of(lobe.direction) + std::clamp(rest, -0.1, 0.1)) / radians_per_degree + 360, 360);

    const double total = lobe_chances[chosen] + blocked + 1e-300;
    std::vector<std::pair<double, double>> parts;
    double kept = 0;
    for (int level = 0; level < masses.cols(); ++level)
        if (const double chance = masses(chosen, level) / total; chance > 1e-3) {
            parts.emplace_back(chance,
                               1 / std::sqrt(2 * evidence.bearing_variance(chosen, level, 0)));
            kept += chance;
            belief.weight += belief.trust * chance * lobe.noise / evidence.variance(chosen, level);
        }
    double low = std::log(1e-9), high = std::log(pi);
    for (int round = 0; round < 12; ++round) {
        const double middle = (low + high) / 2, width = std::exp(middle);
        double inside = std::max(1 - kept, 0.0) * width / pi;
        for (const auto& [chance, scale] : parts)
            inside += chance * std::erf(width * scale);
        (inside < 0.95 ? low : high) = middle;
    }
    belief.bearing_error = std::min(std::exp(high) / radians_per_degree, 180.0);
}

} // namespace gr::directloc
