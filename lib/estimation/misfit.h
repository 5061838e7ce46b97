// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/likelihood.h"

namespace gr::directloc {

/// An observation's misfit as a function of its unknowns, with analytic derivatives. The unknowns
/// are the points' free coordinates, the site errors that are declared, and any gains.
class Misfit {
public:
    static constexpr int east = 0, heading = 3, clock = 4, errors_per_site = 5;

    Misfit(const Manifold& manifold, const Observation& observation, int sources);

    int coordinates() const { return d_coordinates; }
    int first_gain() const { return d_first_gain; }
    int unknowns() const { return d_unknowns; }

    /// Copy the site errors and gains to the unknowns, and back.
    void pack(const Solution& solution, VectorXd& values) const;
    void unpack(const VectorXd& values, Solution& solution) const;

    MatrixXcd columns(const Solution& solution, int band) const;
    /// Fills in the solution's misfits.
    void measure(Solution& solution) const;
    /// The Gauss-Newton expansion, whose curvature is the Fisher information.
    Quadratic expand(Solution& solution) const;

private:
    struct Changes;

    void evaluate(Solution& solution, Quadratic* expansion) const;
    void add_sites(Solution& solution, int band, int begin, int end, Changes* changes,
                   Quadratic* expansion) const;
    void write_column(const Solution& solution, int band, int site, int source, Complex* column,
                      Changes* changes) const;

    const Manifold& d_manifold;
    const Observation& d_observation;
    int d_sources, d_coordinates, d_first_gain, d_unknowns;
    /// For each site and error: its sigma, and its place among the unknowns or -1.
    MatrixXd d_sigmas;
    Eigen::MatrixXi d_error_places;
    VectorXd d_mean_offsets;
};

} // namespace gr::directloc
