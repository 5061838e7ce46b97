// SPDX-License-Identifier: GPL-3.0-or-later
// The posterior of each source, given the fit of all of them.
#pragma once

#include "posterior/site_posterior.h"
#include "solver/subspace_fitter.h"

#include <algorithm>

namespace gr::directloc {

/// The posterior distribution of one source's position. Matrices are on the searched axes.
struct SourcePosterior {
    VectorXd point;
    MatrixXd covariance;
    /// The Fisher information at the point. It distinguishes a geometry that cannot give a range
    /// from an error that is merely large.
    MatrixXd information;
    /// The probability that the source lies outside the search region, on each searched axis.
    VectorXd outside;
    /// The log odds that the signatures come from a source, rather than from no direction at all.
    double log_odds = 0;

    /// The remaining members are empty for a position that was found from time differences alone.
    std::vector<SitePosterior> sites = {};
    WeightedSamples samples = {};
    /// The likelihood of each hypothesis about the sites' errors, up to a common factor.
    PerHypothesis likelihoods = PerHypothesis::Ones();
    /// The probabilities that noise and the declared errors are the only ones, and of echoes.
    double clean = 0, echoes = 0;
    /// The RMS degrees by which the bearings scatter, and the probability that it is 1 or more.
    double scatter_degrees = 0, scatter_probability = 0;
    /// The mean scatter in degrees, counting only that among echoes.
    double echo_degrees = 0;
    /// Whether the fit of all sources, on which this rests, converged.
    bool converged = true;
    /// A spur is no source. It was unmixed only so that it does not bias the sources.
    bool is_spur = false;

    int clear_sites() const {
        return static_cast<int>(std::count_if(
            sites.begin(), sites.end(), [](const SitePosterior& site) { return site.is_clear; }));
    }
};

using SourcePosteriors = std::vector<SourcePosterior>;

/// `starts` are other sets of points near which a source may be.
DIRECTLOC_API SourcePosteriors source_posteriors(const SubspaceFitter& fitter, Solution solution,
                                                 const std::vector<Points>& starts);
/// Sets the point and its covariance from the samples, with the error that all sites share (E10).
void summarise_samples(const SteeringTable& steering_table, SourcePosterior& posterior);
/// From signatures that rest on no fit, in a window that is known not to be clean.
SourcePosterior posterior_among_errors(const SearchContext& context,
                                       const std::vector<SpatialSignature>& signatures,
                                       const Point& start);

DIRECTLOC_API Points points_of(const SourcePosteriors& posteriors);
/// The factor on each site's data that scales its model errors down to the level of the noise.
DIRECTLOC_API VectorXd site_weights(const SourcePosteriors& posteriors);

} // namespace gr::directloc
