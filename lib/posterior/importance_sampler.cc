// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/importance_sampler.h"

#include <Eigen/LU>
#include <algorithm>

namespace gr::directloc {

namespace {

using Vector = SearchSpace::Vector;

/// Samples about each mode, over the whole region, and where those found the weight.
struct SampleCounts {
    int at_mode, uniform, adapted;
};
/// For 1, 2 and 3 searched axes.
constexpr std::array<SampleCounts, 3> sample_counts{{{20, 24, 56}, {32, 48, 140}, {48, 72, 330}}};
constexpr std::size_t max_modes = 12, max_crossed_sites = 5;
/// If the clean hypothesis is this sure, a rough idea of the others will do.
constexpr double surely_clean = 0.99;
/// A hypothesis whose residuals make it this much less likely than another gets no mode of its own.
constexpr double negligible = 0.1;
/// Two modes within this many squared sigmas are the same.
constexpr double same_mode = 2;

template <typename Array, typename More>
void append_columns(Array& array, const More& more) {
    array.conservativeResize(more.rows(), array.cols() + more.cols());
    array.rightCols(more.cols()) = more;
}

} // namespace

ImportanceSampler::ImportanceSampler(const JointLikelihood& likelihood, const PerHypothesis& prior,
                                     const Points& starts)
    : d_likelihood(likelihood), d_proposals{Proposal(likelihood.space())} {
    d_prior = prior;
    find_modes(starts);
    const SampleCounts& wanted = sample_counts[likelihood.space().size() - 1];
    std::vector<int> counts(d_proposals.size(), wanted.at_mode);
    counts[0] = wanted.uniform;
    draw(counts);
    if (d_samples.peaks.empty()) {
        Eigen::Index heaviest = 0;
        d_samples.weights.maxCoeff(&heaviest);
        d_samples.peaks.emplace_back(d_samples.places.row(heaviest));
    }
    if (probabilities()[clean] < surely_clean)
        adapt(wanted.adapted);
}

void ImportanceSampler::find_modes(const Points& starts) {
    const SearchSpace& space = d_likelihood.space();
    const auto climb_from = [&](const Point& start, int hypothesis) {
        add_mode(d_likelihood.climb(space.place_of(start), hypothesis));
    };
    const Point first = point_at(starts, 0);
    const PerHypothesis chances = d_prior * d_likelihood.likelihoods_of_residuals();
    const bool has_echoes =
        chances.tail<hypotheses - first_with_echoes>().sum() > chances.sum() / 2;
    const int sharpest = has_echoes ? first_with_echoes : clean + 1;
    for (Eigen::Index at = 0; at < starts.rows(); ++at)
        climb_from(point_at(starts, at), chances[clean] > chances.sum() / 2 ? clean : sharpest);
    // From the widest scatter down, so that each climb starts within reach of its mode.
    Vector place = space.place_of(first);
    for (int hypothesis = hypotheses - 1; hypothesis >= 0; --hypothesis)
        if (chances[hypothesis] > negligible * chances.tail<hypotheses - 1>().maxCoeff()) {
            const JointLikelihood::Mode mode = d_likelihood.climb(place, hypothesis);
            add_mode(mode);
            place = mode.place;
        }

    // One bad site can mislead all of those, so the sites that fit best are also tried in pairs.
    const std::vector<SiteLikelihood>& sites = d_likelihood.sites();
    std::vector<int> best;
    for (int site = 0; site < static_cast<int>(sites.size()); ++site)
        if (!sites[site].lobes().empty())
            best.push_back(site);
    std::sort(best.begin(), best.end(), [&](int a, int b) {
        return sites[a].lobes()[0].residual < sites[b].lobes()[0].residual;
    });
    best.resize(std::min(best.size(), max_crossed_sites));
    for (std::size_t at = 0; at < best.size(); ++at) {
        if (d_likelihood.manifold().region().finds_direction()) {
            for (const Lobe& lobe : sites[best[at]].lobes())
                climb_from(angles_of(lobe.direction), sharpest);
            continue;
        }
        for (std::size_t before = 0; before < at; ++before)
            if (const auto point = crossing(d_likelihood.manifold(), best[at],
                                            sites[best[at]].lobes()[0].direction, best[before],
                                            sites[best[before]].lobes()[0].direction, first))
                climb_from(*point, sharpest);
    }
}

void ImportanceSampler::add_mode(const JointLikelihood::Mode& mode) {
    const SearchSpace& space = d_likelihood.space();
    const Proposal proposal(space, mode.place, mode.covariance);
    if (!(proposal.volume() > 0) || !mode.place.allFinite() || d_proposals.size() > max_modes)
        return;
    bool is_new = true;
    for (std::size_t at = 1; at < d_proposals.size(); ++at) {
        const Proposal& known = d_proposals[at];
        if (known.squared_distance(mode.place) > same_mode)
            continue;
        // One proposal serves for a mode that is from half to twice as wide.
        const double ratio = proposal.volume() / known.volume(), most = 1 << space.size();
        if (ratio < most && ratio > 1 / most)
            return;
        is_new &= ratio < 1 && proposal.squared_distance(known.mean()) > same_mode;
    }
    d_proposals.push_back(proposal);
    if (is_new)
        d_samples.peaks.push_back(mode.place);
}

void ImportanceSampler::draw(const std::vector<int>& counts) {
    std::vector<Vector> drawn;
    for (std::size_t at = 0; at < counts.size(); ++at)
        d_proposals[at].draw(counts[at], drawn);
    Places& places = d_samples.places;
    const auto added = static_cast<Eigen::Index>(drawn.size());
    places.conservativeResize(places.rows() + added, 3);
    for (Eigen::Index at = 0; at < added; ++at)
        places.row(places.rows() - added + at) = drawn[at];
    const Places fresh = places.bottomRows(added);
    const JointLikelihood::Values values = d_likelihood.at(fresh);
    append_columns(d_values.joint, values.joint.rowwise() * d_likelihood.priors(fresh).transpose());
    append_columns(d_values.by_site, values.by_site);
    d_values.log_scales.conservativeResize(places.rows());
    d_values.log_scales.tail(added) = values.log_scales;

    // Every sample counts as drawn from the mixture of all proposals (the balance heuristic).
    d_credits.resize(places.rows(), static_cast<Eigen::Index>(d_proposals.size()));
    for (Eigen::Index at = 0; at < d_credits.cols(); ++at)
        d_credits.col(at) = d_proposals[at].densities(places);
    const Eigen::ArrayXd densities = d_credits.rowwise().sum() + 1e-300;
    d_credits.colwise() /= densities;
    const double log_scale = d_values.log_scales.maxCoeff();
    const Eigen::ArrayXd scales = (d_values.log_scales - log_scale).max(-200).exp() / densities;
    d_shares = d_values.joint.max(1e-120).rowwise() * scales.transpose();
    const double evidence = (d_shares.rowwise().sum() * d_prior).sum();
    d_shares *= 1 / evidence;
    d_likelihoods = d_shares.rowwise().sum();
    d_samples.weights = (d_shares.colwise() * d_prior).colwise().sum();
    d_log_evidence = log_scale + std::log(evidence);
}

void ImportanceSampler::adapt(int count) {
    // Half of the samples go to the proposals by the weight that each has found.
    std::vector<int> counts;
    for (Eigen::Index at = 0; at < d_credits.cols(); ++at) {
        const double share = (d_credits.col(at) * d_samples.weights).sum();
        counts.push_back(share > 0 ? static_cast<int>(count * share / 2) : 0);
    }
    // The other half covers the whole posterior, as far as it is known by now.
    const SearchSpace& space = d_likelihood.space();
    const PosteriorSummary whole = summarise(space, d_samples);
    const Proposal covering(space, space.place_of(whole.point), space.padded(whole.covariance));
    if (covering.volume() > 0) {
        d_proposals.push_back(covering);
        d_samples.peaks.push_back(covering.mean());
        counts.push_back(count / 2);
    }
    draw(counts);
}

double ImportanceSampler::share_of(int site, const PerHypothesis& part) const {
    const auto whole = d_values.by_site.middleRows<hypotheses>(Eigen::Index{hypotheses} * site);
    return ((d_shares / whole).rowwise().sum() * d_prior * part).sum();
}

} // namespace gr::directloc
