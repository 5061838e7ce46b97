// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/minimise.h"
#include "posterior/wave.h"

namespace gr::directloc {

/// Signal eigenvectors Y of the covariance at unit noise, weighted so that what the true points
/// leave of them, |Y - H T|^2, is chi-squared. H has a column for each source, as in the paper's
/// (89), and T is free. Minimising that is weighted subspace fitting, which is as accurate as the
/// Gaussian likelihood for signals of any correlation.
struct Observation {
    /// Y, for each band.
    std::vector<MatrixXcd> data;
    /// 1 / the noise amplitude of each channel, relative to its site's.
    VectorXd whitening;
    /// The sites share T. If not, each is fitted alone and needs no gains.
    bool joint = false;
    /// Hz from the centre frequency, a row a band and a column a source. Empty for a narrow signal.
    MatrixXd band_offsets;
    /// Seconds already taken out at each site.
    VectorXd removed_delays;
    /// Seconds, one sigma, by which each clock may be wrong beyond what its site declares.
    VectorXd clock_slack;
};

struct Solution {
    Points points;
    /// A row a site and a column a source. Empty unless the sites are fitted jointly.
    MatrixXcd gains = {};
    /// A row a site: its error in east, north, up, heading and clock, in its declared sigmas.
    MatrixXd site_errors = {};
    /// By which each site's data is multiplied, to discount one that does not fit.
    VectorXd site_weights = {};
    /// What is left at each site, with its weight.
    VectorXd site_misfits = {};
    /// Their sum, and the squared site errors.
    double misfit = 0;
};

class DIRECTLOC_API Likelihood {
public:
    Likelihood(const Manifold& manifold, Observation observation);

    /// Of the first band's data, at each site.
    VectorXd energies() const;
    /// The degrees of freedom that the first band's misfit has, before the points take theirs.
    double freedom(int sources) const;
    /// For each channel. In a scan the well-heard sites count alike, so that one loud site cannot
    /// hide the others.
    VectorXd scan_weights() const;

    /// Fills in the gains, site errors and weights that a solution lacks.
    Solution complete(Solution solution) const;
    /// The nearest minimum.
    /// `margin` widens the search region by that many times its size on each side.
    Solution fit(Solution start, double margin = 0) const;
    /// Of the points' free coordinates: the inverse of the Fisher information.
    MatrixXd covariance(const Solution& solution) const;

    /// H in one band, with gains of one where the sites are fitted alone.
    MatrixXcd columns(const Solution& solution, int band = 0) const;
    /// The power that each source (a column) has at each site (a row), for signals G G^H.
    MatrixXd powers(const Solution& solution, const MatrixXcd& signals) const;
    /// What each site hears of one source. `data` is the observation's, with any weight on each
    /// column that the fit was given taken off again.
    std::vector<Wave> waves(const Solution& solution, int source, const MatrixXcd& data,
                            bool uncorrelated) const;

private:
    MatrixXcd first_gains(const Solution& start) const;
    MatrixXcd whitened_responses(int site, const Points& points) const;

    const Manifold& d_manifold;
    Observation d_observation;
};

} // namespace gr::directloc
