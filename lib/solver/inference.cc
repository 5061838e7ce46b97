// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/inference.h"

#include "solver/readings.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// Pairings of the sites' bearings with the sources that are weighed against each other.
constexpr std::size_t most_pairings = 3;
/// A signal that nobody asked for is taken for a source if that is 150 times as likely as not.
constexpr double convincing_log_odds = 5;

/// Each source's posterior needs the others' places, so a second round uses the first's.
Estimate settled(const SharedFitting& fitting, Solution solution) {
    Beliefs beliefs = beliefs_about(*fitting, solution, {});
    double clean = 1;
    for (const Belief& belief : beliefs)
        clean = std::min(clean, belief.clean);
    if (std::max(clean, fitting->chance_of_noise_alone(solution)) < 0.5) {
        Solution start{points_of(beliefs)};
        start.site_weights = site_weights(beliefs);
        start.site_weights /= start.site_weights.maxCoeff();
        const bool is_tied = fitting->is_joint() || fitting->signals().rank() < fitting->sources();
        const Likelihood& likelihood = fitting->likelihood();
        solution = is_tied ? likelihood.fit(start) : likelihood.complete(start);
        beliefs = beliefs_about(*fitting, solution, {start.points});
    }
    return {fitting, std::move(solution), std::move(beliefs)};
}

/// Makes each of the chosen sources' errors cover its partners in the other pairings.
Estimate blended(std::vector<Estimate> pairings, std::size_t choice, const VectorXd& chances) {
    for (std::size_t at = 0; at < pairings.size(); ++at)
        for (Belief& belief : pairings[at].beliefs)
            belief.cloud.weights *= chances[at];
    Estimate chosen = std::move(pairings[choice]);
    pairings.erase(pairings.begin() + choice);
    const Points points = points_of(chosen.beliefs);
    for (const Estimate& pairing : pairings) {
        const Points others = points_of(pairing.beliefs);
        const std::vector<int> partners = match(chosen.fitting->region(), points, others);
        chosen.ambiguities.emplace_back(others(partners, Eigen::all));
        for (std::size_t source = 0; source < partners.size(); ++source) {
            Cloud& cloud = chosen.beliefs[source].cloud;
            cloud = joined(cloud, pairing.beliefs[partners[source]].cloud);
        }
    }
    for (Belief& belief : chosen.beliefs) {
        const Summary summary = summarise(chosen.fitting->manifold(), belief.cloud);
        belief.point = summary.point;
        belief.covariance = summary.covariance;
    }
    return chosen;
}

Estimate best_pairing(const Exploration& exploration, const std::vector<const Solution*>& minima) {
    std::vector<Estimate> pairings;
    VectorXd log_odds = VectorXd::Zero(std::min(minima.size(), most_pairings));
    for (Eigen::Index at = 0; at < log_odds.size(); ++at) {
        pairings.push_back(settled(exploration.shared_fitting(), *minima[at]));
        for (const Belief& belief : pairings.back().beliefs)
            log_odds[at] += belief.log_odds;
        // The clean world's own likelihood is exact.
        if (exploration.is_good())
            log_odds[at] = -minima[at]->misfit / 2;
    }
    if (pairings.size() == 1)
        return std::move(pairings[0]);
    int likeliest = 0;
    const double highest = log_odds.maxCoeff(&likeliest);
    // Of mirror images the first is meant, so another must be clearly likelier.
    return blended(std::move(pairings), highest > log_odds[0] + 0.5 ? likeliest : 0,
                   (log_odds.array() - highest).exp());
}

Estimate infer(const Exploration& exploration) {
    const Fitting& fitting = exploration.fitting();
    const Solution& best = exploration.best();
    const double limit = best.misfit + ambiguous_misfit * fitting.noise_scale(best);
    std::vector<const Solution*> likely{&best};
    std::vector<Points> others, ambiguities;
    for (auto other = exploration.minima().begin() + 1; other != exploration.minima().end();
         ++other) {
        others.push_back(other->points);
        if (other->misfit < limit) {
            likely.push_back(&*other);
            ambiguities.push_back(other->points);
        }
    }
    if (fitting.sources() > 1)
        return best_pairing(exploration, likely);
    return {exploration.shared_fitting(), best, beliefs_about(fitting, best, others), ambiguities};
}

/// Errors hide a faint source from the clean fit, so each signal is also tried as a source.
Estimate infer_among_errors(const Exploration& exploration, const Request& request) {
    const Fitting& fitting = exploration.fitting();
    const int rank = fitting.signals().rank(), fitted = fitting.sources();
    if (std::max(rank, fitted) == 1)
        return infer(exploration);
    const Signals signals = with_errors_as_noise(exploration);
    if (fitted < rank && rank <= std::min(request.asked + most_unasked, request.most)) {
        Estimate every = infer({fitting.setting(), signals, rank});
        if (std::all_of(every.beliefs.begin(), every.beliefs.end(),
                        [](const Belief& each) { return each.log_odds > convincing_log_odds; }))
            return every;
    }
    return fitted > 1 ? infer({fitting.setting(), signals, fitted}) : infer(exploration);
}

} // namespace

Estimate estimate_sources(const Setting& setting, const Signals& signals, const Request& request) {
    Exploration exploration = explore_sources(setting, signals, request);
    if (!exploration.is_good())
        if (auto better = with_unequal_gains(exploration, request))
            exploration = std::move(*better);
    if (!exploration.is_good())
        if (auto better = without_spurs(exploration))
            exploration = std::move(*better);
    if (exploration.is_good())
        return infer(exploration);
    Estimate estimate = infer_among_errors(exploration, request);
    estimate.misfit = exploration.best().misfit / exploration.fitting().freedom();
    return estimate;
}

} // namespace gr::directloc
