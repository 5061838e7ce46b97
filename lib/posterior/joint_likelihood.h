// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/mixture_kernels.h"
#include "posterior/site_likelihood.h"
#include "posterior/weighted_samples.h"

namespace gr::directloc {

/// The likelihood of all sites together, in each state that they may share: an environment and a
/// turn. States and levels that the residuals rule out are dropped.
class JointLikelihood {
public:
    struct Mode {
        SearchSpace::Vector place;
        SearchSpace::Matrix covariance;
        /// If not, `place` is no mode, though still a fair centre for importance sampling.
        bool converged;
    };

    JointLikelihood(const SteeringTable& steering_table, const ErrorModel& model,
                    std::vector<SiteLikelihood> sites);

    const SearchSpace& space() const { return d_space; }
    const std::vector<SiteLikelihood>& sites() const { return d_sites; }
    /// Those that are left, among the model's.
    const std::vector<int>& environments() const { return d_environments; }
    const Mixtures& mixtures() const { return d_mixtures; }
    const std::vector<double>& turns() const { return d_turns; }
    /// What a site's likelihood is divided by in `at`.
    double mean(int site) const { return d_means[site]; }

    /// A row for each place, and a few more, with the columns that `mix` writes.
    Eigen::MatrixXf at(const Places& places) const;
    /// Of each place, before any site is heard.
    Eigen::ArrayXd priors(const Places& places) const;

    /// Iteratively reweighted least squares from `start`, with each site at its likeliest level.
    /// The sites `leading` take the first steps alone.
    Mode climb(SearchSpace::Vector start, int turn, const std::vector<int>& leading = {}) const;
    /// The Fisher information at a place, with these weights on the sites.
    SearchSpace::Matrix information(const SearchSpace::Vector& place,
                                    const VectorXd& weights) const;

private:
    struct Term {
        int lobe;
        SiteLikelihood::Gaussian gaussian;
    };
    /// What a climb needs of one site.
    struct Likeliest {
        /// For each turn, the Gaussian of each lobe at its likeliest level.
        std::vector<std::vector<Term>> terms;
        /// Of those against a site that tells no direction, over all environments.
        double log_odds = 0;
        /// For each centre of its mixture.
        std::vector<int> lobes;
    };
    struct Score {
        SearchSpace::Matrix information;
        SearchSpace::Vector uphill;
        double log_odds;
    };

    void choose_states(const ErrorModel& model);
    void add_mixture(const ErrorModel& model, int site);
    Score pull_of(int site, const SearchSpace::Vector& place, int turn, bool best_lobe_only) const;

    const SteeringTable& d_steering_table;
    SearchSpace d_space;
    double d_outside, d_margin;
    std::vector<SiteLikelihood> d_sites;
    std::vector<int> d_environments;
    /// Of those that are left, by the residuals alone.
    VectorXd d_environment_chances;
    std::vector<double> d_turns, d_means;
    Mixtures d_mixtures;
    std::vector<Likeliest> d_likeliest;
};

} // namespace gr::directloc
