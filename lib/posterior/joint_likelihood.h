// SPDX-License-Identifier: GPL-3.0-or-later
// Numbers such as (E7) are equations in docs/estimator.md.
#pragma once

#include "posterior/site_likelihood.h"
#include "posterior/weighted_samples.h"

namespace gr::directloc {

/// The likelihood of one source's place at all sites together, the prior of that place, and the
/// search for the likelihood's modes. A `hypothesis` is one of the models of the sites' errors that
/// site_likelihood.h lists, such as "echoes, and bearings that scatter by 3 degrees".
class JointLikelihood {
public:
    /// A local maximum, and the inverse of the curvature there.
    struct Mode {
        SearchSpace::Vector place;
        SearchSpace::Matrix covariance;
    };

    /// The likelihoods of many places, a column each.
    struct Values {
        /// Under each hypothesis (a row), divided by the exponential of `log_scales`.
        Eigen::Array<double, hypotheses, Eigen::Dynamic> joint;
        Eigen::ArrayXd log_scales;
        /// What `SiteLikelihood::at` gives, in the row site * hypotheses + hypothesis.
        Eigen::ArrayXXd by_site;
    };

    /// There is a signature for each site. The curvature of the wavefront, and the angles that
    /// errors in metres make, are worked out for a source at the point `near`.
    JointLikelihood(const SteeringTable& steering_table,
                    const std::vector<SpatialSignature>& signatures, const Point& near);

    const Manifold& manifold() const { return d_steering_table.manifold(); }
    const SearchSpace& space() const { return d_space; }
    const std::vector<SiteLikelihood>& sites() const { return d_sites; }

    Values at(const Places& places) const;
    /// The prior density of each place (E7).
    Eigen::ArrayXd priors(const Places& places) const;

    /// Iteratively reweighted least squares from `start`. Its result only guides the sampling, so
    /// it need not have converged.
    Mode climb(SearchSpace::Vector start, int hypothesis) const;
    /// The likelihood of each hypothesis from how well a plane wave fits each site, whatever
    /// its direction. It is divided by the largest.
    PerHypothesis likelihoods_of_residuals() const;
    /// The Fisher information at a place, with these weights on the sites.
    SearchSpace::Matrix information(const SearchSpace::Vector& place, const VectorXd& weights,
                                    int hypothesis) const;

private:
    /// One site's part of a Gauss-Newton step, and its weight, which falls as the site disagrees.
    struct NormalEquations {
        SearchSpace::Matrix information = SearchSpace::Matrix::Zero();
        SearchSpace::Vector gradient = SearchSpace::Vector::Zero();
        double weight = 0;
    };

    NormalEquations linearise(int site, const SearchSpace::Vector& place, int hypothesis) const;
    /// The factor by which the prior falls with the distance from the sites.
    Eigen::ArrayXd taper(const Places& places) const;

    const SteeringTable& d_steering_table;
    SearchSpace d_space;
    std::vector<SiteLikelihood> d_sites;
    /// The middle of the sites, and 1 / their extent on each horizontal axis that is searched.
    SearchSpace::Vector d_middle = SearchSpace::Vector::Zero(), d_per_extent = d_middle;
    double d_mean_taper = 1;
};

} // namespace gr::directloc
