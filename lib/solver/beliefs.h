// SPDX-License-Identifier: GPL-3.0-or-later
// The posterior of each source, given the fit of all of them.
#pragma once

#include "posterior/posterior.h"
#include "solver/fitting.h"

namespace gr::directloc {

/// What is believed of one source. Matrices are on the search's free axes.
struct Belief {
    VectorXd point;
    MatrixXd covariance;
    /// Fisher's, at the point. It tells a geometry that gives no range from a wide error.
    MatrixXd information;
    /// The chance that it lies beyond the search, on each free axis.
    VectorXd outside;
    /// Of the waves coming from a source, against their coming from no direction at all.
    double log_odds = 0;

    /// The rest is of the posterior by angles, which a place found by delays alone does not have.
    std::vector<SiteBelief> sites = {};
    std::vector<Wave> waves = {};
    Cloud cloud = {};
    /// As `Posterior` gives them.
    double clean = 0, turn_degrees = 0, turn_chance = 0;
};

using Beliefs = std::vector<Belief>;

/// `starts` are other sets of points near which a source may be.
DIRECTLOC_API Beliefs beliefs_about(const Fitting& fitting, Solution solution,
                                    const std::vector<Points>& starts);

DIRECTLOC_API Points points_of(const Beliefs& beliefs);
/// By which each site's data are multiplied so that its errors count as noise.
DIRECTLOC_API VectorXd site_weights(const Beliefs& beliefs);

} // namespace gr::directloc
