// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/importance_sampler.h"

#include <Eigen/LU>
#include <algorithm>
#include <numeric>

namespace gr::directloc {

namespace {

using Vector = SearchSpace::Vector;
using Matrix = SearchSpace::Matrix;

/// Samples about each peak, over the region, and where those found the weight.
struct SampleCounts {
    int at_peak, even, adapted;
};
/// For 1, 2 and 3 free axes. On a line the samples are evenly spaced in chance, so fewer will do.
constexpr std::array<SampleCounts, 3> efforts{{{20, 24, 56}, {40, 48, 220}, {60, 72, 330}}};
constexpr int max_peaks = 12, max_crossed_sites = 5;
/// With less than this outside the clean world, a rough idea of the rest will do.
constexpr double nearly_clean = 0.01;
/// Of two: smaller values would be denormal, and slow.
constexpr double min_exponent = -300;
/// In squared sigmas: peaks that are the same, and the reach of the clean fit.
constexpr double same_peak = 2, clean_reach = 36;

std::vector<SiteLikelihood> evidence_of(const SteeringTable& steering_table,
                                        const ErrorModel& model,
                                        const std::vector<SpatialSignature>& signatures,
                                        const Point& near) {
    std::vector<SiteLikelihood> sites;
    sites.reserve(signatures.size());
    for (int site = 0; site < static_cast<int>(signatures.size()); ++site)
        sites.emplace_back(model, steering_table.manifold().site(site), signatures[site],
                           steering_table.lobes(site, signatures[site], near),
                           steering_table.range(site, near));
    return sites;
}

} // namespace

ImportanceSampler::ImportanceSampler(const SteeringTable& steering_table, const ErrorModel& model,
                                     const std::vector<SpatialSignature>& signatures,
                                     const Points& starts)
    : d_steering_table(steering_table), d_model(model),
      d_likelihood(steering_table, model,
                   evidence_of(steering_table, model, signatures, starts.row(0).transpose())),
      d_proposals{Proposal(d_likelihood.space())} {
    find_peaks(starts);
    const SampleCounts& effort = efforts[d_likelihood.space().size() - 1];
    std::vector<int> counts(d_proposals.size(), effort.at_peak);
    counts[0] = effort.even;
    draw(counts);
    if (clean() < 1 - nearly_clean)
        adapt(effort.adapted);
    weigh_states();
}

void ImportanceSampler::find_peaks(const Points& starts) {
    const SearchSpace& space = d_likelihood.space();
    const Manifold& manifold = d_steering_table.manifold();
    for (Eigen::Index at = 0; at < starts.rows(); ++at)
        add_peak(d_likelihood.climb(space.place_of(starts.row(at).transpose()), 0));
    const Point first = starts.row(0).transpose();
    for (int turn = 1; turn < static_cast<int>(d_likelihood.turns().size()); ++turn)
        add_peak(d_likelihood.climb(space.place_of(first), turn));

    // The starts come from a fit that one bad site can mislead, so the best sites also try alone.
    const std::vector<SiteLikelihood>& sites = d_likelihood.sites();
    std::vector<int> best;
    for (int site = 0; site < manifold.sites(); ++site)
        if (!sites[site].lobes().empty())
            best.push_back(site);
    std::sort(best.begin(), best.end(), [&](int a, int b) {
        return sites[a].lobes()[0].residual < sites[b].lobes()[0].residual;
    });
    best.resize(std::min<std::size_t>(best.size(), max_crossed_sites));
    for (std::size_t at = 0; at < best.size(); ++at) {
        const int one = best[at];
        if (manifold.region().finds_direction()) {
            for (const Lobe& lobe : sites[one].lobes())
                add_peak(d_likelihood.climb(space.place_of(angles_of(lobe.direction)), 0));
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
                add_peak(d_likelihood.climb(space.place_of(crossing), 0, {one, other}));
        }
    }
}

void ImportanceSampler::add_peak(const JointLikelihood::Mode& peak) {
    const SearchSpace& space = d_likelihood.space();
    const Proposal proposal(space, peak.place, peak.covariance);
    if (!(proposal.volume() > 0) || !peak.place.allFinite() || d_proposals.size() > max_peaks)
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
    if (is_new && peak.converged)
        d_peaks.push_back(peak.place);
}

void ImportanceSampler::draw(const std::vector<int>& counts) {
    std::vector<Vector> drawn;
    drawn.reserve(std::accumulate(counts.begin(), counts.end(), std::size_t{0}));
    for (std::size_t at = 0; at < counts.size(); ++at)
        d_proposals[at].draw(counts[at], drawn);
    if (drawn.empty())
        return;
    const Eigen::Index added = drawn.size(), count = d_places.rows() + added;
    Places fresh(added, 3);
    for (Eigen::Index at = 0; at < added; ++at)
        fresh.row(at) = drawn[at];
    d_places.conservativeResize(count, 3);
    d_places.bottomRows(added) = fresh;

    const Eigen::MatrixXf& table = d_rounds.emplace_back(d_likelihood.at(fresh), added).first;
    const auto column = [&](int at) { return table.col(at).head(added).array().cast<double>(); };
    const double former = d_exponent;
    d_exponent = std::max<double>(former, table.col(exponent).head(added).maxCoeff());
    d_values *= std::exp2(std::max(former - d_exponent, min_exponent));
    d_values.conservativeResize(count);
    d_values.tail(added) = d_likelihood.priors(fresh) * column(mantissa);
    const Eigen::ArrayXd exponents = column(exponent) - d_exponent;
    d_values.tail(added) *= (exponents.max(min_exponent) * std::log(2)).exp();
    d_clean_shares.conservativeResize(count);
    d_clean_shares.tail(added) = column(first_state) * (d_likelihood.environments()[0] == 0);

    d_densities.resize(count, static_cast<Eigen::Index>(d_proposals.size()));
    d_density_sums.setConstant(count, 1e-300);
    for (Eigen::Index at = 0; at < d_densities.cols(); ++at)
        d_density_sums += d_densities.col(at) = d_proposals[at].densities(d_places);
    d_weights = d_values / d_density_sums;
    const double sum = d_weights.sum() + 1e-300;
    d_weights *= 1 / sum;
    d_log_odds = d_exponent * std::log(2) + std::log(sum);
    for (std::size_t site = 0; site < d_likelihood.sites().size(); ++site)
        d_log_odds += d_likelihood.sites()[site].log_unit() +
                      std::log(d_likelihood.mean(static_cast<int>(site)));
}

void ImportanceSampler::adapt(int count) {
    // Each proposal is credited with the weight that it found.
    const VectorXd each = d_weights / d_density_sums;
    const VectorXd found = d_densities.matrix().transpose().lazyProduct(each);
    std::vector<int> counts;
    for (const double share : found)
        counts.push_back(share > 0 ? static_cast<int>(count * share / 2) : 0);

    // The other half covers the whole, as far as it is known by now.
    const SearchSpace& space = d_likelihood.space();
    const PosteriorSummary whole =
        summarise(d_steering_table.manifold(), samples(VectorXd(), MatrixXd(), 1, 0));
    const Proposal covering(space, space.place_of(whole.point), space.padded(whole.covariance));
    if (covering.volume() > 0) {
        d_proposals.push_back(covering);
        d_peaks.push_back(covering.mean());
        counts.push_back(count / 2);
    }
    draw(counts);
}

void ImportanceSampler::weigh_states() {
    d_means = VectorXd::Zero(d_rounds[0].first.cols());
    Eigen::Index first = 0;
    for (const auto& [table, count] : d_rounds) {
        const Eigen::VectorXf weights = d_weights.segment(first, count).max(1e-12).cast<float>();
        for (Eigen::Index column = first_state; column < table.cols(); ++column)
            d_means[column] += table.col(column).head(count).dot(weights);
        first += count;
    }
}

WeightedSamples ImportanceSampler::samples(const VectorXd& point, const MatrixXd& covariance,
                                           double widening, double vouch) const {
    const SearchSpace& space = d_likelihood.space();
    WeightedSamples samples{d_places, d_weights, d_peaks};
    if (samples.peaks.empty()) {
        Eigen::Index heaviest = 0;
        d_weights.maxCoeff(&heaviest);
        samples.peaks.emplace_back(d_places.row(heaviest));
    }
    if (point.size() == 0)
        return joined(samples, {});
    const Vector mean = space.place_of(point);
    const Matrix exact = space.padded(covariance);
    const Matrix reach = (exact + d_likelihood.climb(mean, 0).covariance).inverse();
    const Places offsets = space.differences(d_places, mean);
    const Eigen::ArrayXd near_and_clean = (squares_of(offsets, reach, space.size()) < clean_reach)
                                              .select(d_weights * d_clean_shares, 0);
    for (int axis = 0; axis < space.size(); ++axis)
        samples.places.col(axis) = mean[axis] + widening * offsets.col(axis);
    samples.weights = (1 - vouch) * (d_weights - near_and_clean).max(0);
    const double replaced = vouch + (1 - vouch) * near_and_clean.sum();
    return joined(replaced < 1e-4 ? WeightedSamples()
                                  : gaussian_samples(space, mean, exact, replaced),
                  samples);
}

std::pair<double, double> ImportanceSampler::turn() const {
    return {std::sqrt(d_means[turn_variance]) / radians_per_degree, d_means[is_turned]};
}

double ImportanceSampler::trust(int site) const {
    return std::clamp(1 - d_means[flat_column(d_likelihood.mixtures(), site)], 0.0, 1.0);
}

MatrixXd ImportanceSampler::information(const VectorXd& point) const {
    const SearchSpace& space = d_likelihood.space();
    // A wave that may be noise tells no range, and nor does one that is surely not the direct one.
    VectorXd weights(d_likelihood.sites().size());
    for (int site = 0; site < weights.size(); ++site)
        weights[site] = std::min(10 * trust(site), 1.0) *
                        std::max(2 * d_likelihood.sites()[site].presence() - 1, 0.0);
    return d_likelihood.information(space.place_of(point), weights)
        .topLeftCorner(space.size(), space.size());
}

std::vector<SitePosterior> ImportanceSampler::sites(const VectorXd& point) const {
    std::vector<SitePosterior> posteriors(d_likelihood.sites().size());
    for (int site = 0; site < static_cast<int>(posteriors.size()); ++site) {
        const SiteLikelihood& evidence = d_likelihood.sites()[site];
        if (evidence.lobes().empty())
            continue;
        SitePosterior& posterior = posteriors[site];
        posterior.trust = trust(site);
        posterior.misaligned = d_means[flat_column(d_likelihood.mixtures(), site) + 1];
        posterior.residual = evidence.lobes()[0].residual;
        posterior.noise = evidence.lobes()[0].noise;
        add_bearing(site, point, posterior);
    }
    return posteriors;
}

void ImportanceSampler::add_bearing(int site, const VectorXd& point,
                                    SitePosterior& posterior) const {
    const SiteLikelihood& evidence = d_likelihood.sites()[site];
    // The sites share what they say of the environment, but not of the direction.
    VectorXd environments = VectorXd::Zero(d_model.chances.rows());
    environments(d_likelihood.environments()) =
        d_means.segment(fixed_columns, d_likelihood.mixtures().environments);
    environments.array() /= evidence.means().colwise().sum().transpose().array() + 1e-300;
    const double blocked = evidence.means().row(2).dot(environments);
    environments.array() *= evidence.presence() * (1 - d_model.blocked.array());
    const MatrixXd masses =
        evidence.masses() *
        VectorXd(d_model.level_chances.transpose().lazyProduct(environments)).asDiagonal();

    constexpr double alike = 0.2; // of the best lobe's chance
    const Vector3d towards = d_steering_table.direction(site, point);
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
    posterior.bearing = std::fmod(
        (azimuth_of(lobe.direction) + std::clamp(rest, -0.1, 0.1)) / radians_per_degree + 360, 360);

    const double total = lobe_chances[chosen] + blocked + 1e-300;
    std::vector<std::pair<double, double>> parts;
    double kept = 0;
    for (int level = 0; level < masses.cols(); ++level)
        if (const double chance = masses(chosen, level) / total; chance > 1e-3) {
            parts.emplace_back(chance,
                               1 / std::sqrt(2 * evidence.bearing_variance(chosen, level, 0)));
            kept += chance;
            posterior.weight +=
                posterior.trust * chance * lobe.noise / evidence.variance(chosen, level);
        }
    double low = std::log(1e-9), high = std::log(pi);
    for (int round = 0; round < 12; ++round) {
        const double middle = (low + high) / 2, width = std::exp(middle);
        double inside = std::max(1 - kept, 0.0) * width / pi;
        for (const auto& [chance, scale] : parts)
            inside += chance * std::erf(width * scale);
        (inside < 0.95 ? low : high) = middle;
    }
    posterior.bearing_error = std::min(std::exp(high) / radians_per_degree, 180.0);
}

} // namespace gr::directloc
