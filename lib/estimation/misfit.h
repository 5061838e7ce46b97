// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/likelihood.h"

namespace gr::directloc {

/// The misfit |Y - H T|^2 of an `Observation` as a function of its unknowns, with analytic
/// derivatives. Y holds the weighted signal eigenvectors, and H the steering vectors. The signals T
/// are eliminated by least squares (variable projection). The unknowns are the points' searched
/// coordinates, then the site errors that are declared, then any gains.
class Misfit {
public:
    /// Columns of `Solution::site_errors`. North and up follow east.
    static constexpr int east = 0, heading = 3, clock = 4, errors_per_site = 5;

    Misfit(const Manifold& manifold, const Observation& observation, int sources);

    int coordinates() const { return d_coordinates; }
    int first_gain() const { return d_first_gain; }
    int unknowns() const { return d_unknowns; }

    /// Copy the site errors and gains to the unknowns, and back.
    void pack(const Solution& solution, VectorXd& values) const;
    void unpack(const VectorXd& values, Solution& solution) const;

    /// The whitened steering matrix H.
    MatrixXcd columns(const Solution& solution, int band) const;
    /// Fills in the solution's misfits.
    void measure(Solution& solution) const;
    /// The Gauss-Newton expansion, whose curvature is the Fisher information.
    QuadraticModel expand(Solution& solution) const;

private:
    struct Jacobian;

    void evaluate(Solution& solution, QuadraticModel* expansion) const;
    void add_sites(Solution& solution, int band, int begin, int end, Jacobian* jacobian,
                   QuadraticModel* expansion) const;
    void write_column(const Solution& solution, int band, int site, int source, Complex* column,
                      Jacobian* jacobian) const;

    const Manifold& d_manifold;
    const Observation& d_observation;
    int d_sources, d_coordinates, d_first_gain, d_unknowns;
    /// For each site and kind of error: its sigma, and its index among the unknowns or -1.
    MatrixXd d_sigmas;
    Eigen::MatrixXi d_error_indices;
    VectorXd d_mean_offsets;
};

} // namespace gr::directloc
