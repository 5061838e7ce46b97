// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/minimise.h"
#include "posterior/spatial_signature.h"

namespace gr::directloc {

/// The data of weighted subspace fitting (Viberg and Ottersten, 1991), which minimises the misfit
/// |Y - H T|^2. Y holds the signal eigenvectors of the noise-whitened covariance, weighted so that
/// the misfit at the true points is chi-squared. H has a steering vector for each source, as in
/// (89) of Adler and Wax (arXiv:1807.09931), and T is unconstrained. The fit is as accurate as
/// Gaussian maximum likelihood, for signals of any correlation.
struct Observation {
    /// Y, for each band.
    std::vector<MatrixXcd> data;
    /// 1 / the noise amplitude of each channel, relative to its site's.
    VectorXd whitening;
    /// Whether all sites share one T, with a complex gain for each site and source. If not, each
    /// site has its own T and needs no gains.
    bool joint = false;
    /// Each band's offset from the centre frequency in Hz, with a row for each band and a column
    /// for each source. It is empty for a narrow signal.
    MatrixXd band_offsets;
    /// The delay that has already been removed from each site's data, in seconds.
    VectorXd removed_delays;
    /// Seconds, one sigma, by which each clock may be wrong beyond what its site declares.
    VectorXd extra_clock_sigmas;
};

/// The parameters of a fit, and the misfit that they leave.
struct Solution {
    Points points;
    /// The complex gains, with a row for each site and a column for each source. It is empty unless
    /// the sites are fitted jointly.
    MatrixXcd gains = {};
    /// Each site's errors in east, north, up, heading and clock, as a row in its declared sigmas.
    MatrixXd site_errors = {};
    /// The factor on each site's data. It is below 1 to discount a site that does not fit.
    VectorXd site_weights = {};
    /// Each site's part of the misfit, after weighting.
    VectorXd site_misfits = {};
    /// The sum of `site_misfits` and of the squared `site_errors`.
    double misfit = 0;
    /// False if the fit stopped with the misfit still falling.
    bool converged = true;
};

/// The misfit of an observation, which is -2 log likelihood up to a constant, and its minimiser.
class DIRECTLOC_API Likelihood {
public:
    Likelihood(const Manifold& manifold, Observation observation);

    /// |Y|^2 at each site, in the first band.
    VectorXd energies() const;
    /// The real degrees of freedom of the first band's misfit, before subtracting the points'
    /// coordinates.
    double degrees_of_freedom(int sources) const;
    /// A weight for each channel in a grid scan. It undoes the whitening and limits each site's
    /// energy, so that one loud site cannot hide the others.
    VectorXd scan_weights() const;

    /// Fills in the gains, site errors and weights that a solution lacks.
    Solution complete(Solution solution) const;
    /// The nearest local minimum; see the result's `converged`. `margin` widens the search region
    /// by that many times its size on each side.
    Solution fit(Solution start, double margin = 0, int max_trials = default_max_trials) const;
    /// The covariance of the points' searched coordinates: the inverse of the Fisher information.
    MatrixXd covariance(const Solution& solution) const;

    /// H in one band, with gains of one where the sites are fitted alone.
    MatrixXcd columns(const Solution& solution, int band = 0) const;
    /// The power that each source (a column) has at each site (a row), for signals G G^H.
    MatrixXd powers(const Solution& solution, const MatrixXcd& signals) const;
    /// One source's spatial signature at each site, with the other sources removed by the fit.
    std::vector<SpatialSignature> signatures(const Solution& solution, int source) const;

private:
    MatrixXcd initial_gains(const Solution& start) const;
    MatrixXcd whitened_responses(int site, const Points& points) const;

    const Manifold& d_manifold;
    Observation d_observation;
};

} // namespace gr::directloc
