// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/cloud.h"
#include "posterior/evidence.h"

namespace gr::directloc {

/// The likelihood of all sites together, in each state that they may share: an environment and a
/// turn. States and levels that the residuals rule out are dropped.
class Density {
public:
    struct State {
        int environment;
        double turn, chance;
    };
    /// A row for each place and a column for each state.
    struct Values {
        /// Each site's likelihood, over its mean.
        std::vector<Eigen::ArrayXXf> sites;
        /// Their product with the state's chance, and the log of its unit in each row.
        Eigen::ArrayXXd joint;
        Eigen::ArrayXd log_units;
    };
    struct Peak {
        Space::Vector place;
        Space::Matrix covariance;
    };

    Density(const Horizon& horizon, const ErrorModel& model, std::vector<SiteEvidence> sites);

    const Space& space() const { return d_space; }
    const std::vector<SiteEvidence>& sites() const { return d_sites; }
    const std::vector<State>& states() const { return d_states; }
    const std::vector<double>& turns() const { return d_turns; }
    /// What a site's likelihood is divided by in `Values`.
    double mean(int site) const { return d_means[site]; }

    Values at(const std::vector<Space::Vector>& places) const;
    /// Of the place, before any site is heard.
    double prior(const Space::Vector& place) const;

    /// Iteratively reweighted least squares from `start`, with each site at its likeliest level.
    /// The sites `leading` take the first steps alone.
    Peak climb(Space::Vector start, int turn, const std::vector<int>& leading = {}) const;
    /// The Fisher information at a place, with these weights on the sites.
    Space::Matrix information(const Space::Vector& place, const VectorXd& weights) const;

private:
    struct Term {
        int lobe, column;
        SiteEvidence::Gaussian gaussian;
    };
    /// One site's Gaussians, and how they add up to its likelihood.
    struct Mixture {
        /// For each turn. Terms of one level share a column.
        std::vector<std::vector<Term>> terms, likeliest;
        /// From the columns to the environments that are left, and what is added in each.
        Eigen::MatrixXf chances;
        Eigen::RowVectorXf flat;
        /// The same for the likeliest terms, over all environments.
        double log_odds = 0;
    };
    struct Pull {
        Space::Matrix information;
        Space::Vector uphill;
        double log_odds;
    };

    void choose_states(const ErrorModel& model);
    Mixture mixture_of(const ErrorModel& model, int site) const;
    Eigen::ArrayXXf site_values(int site, const std::vector<Point>& points) const;
    Pull pull_of(int site, const Space::Vector& place, int turn, bool best_lobe_only) const;

    const Horizon& d_horizon;
    Space d_space;
    double d_outside, d_margin;
    std::vector<SiteEvidence> d_sites;
    std::vector<int> d_environments;
    /// Of those that are left, by the residuals alone.
    VectorXd d_environment_chances;
    std::vector<double> d_turns, d_means;
    std::vector<State> d_states;
    std::vector<Mixture> d_mixtures;
};

} // namespace gr::directloc
