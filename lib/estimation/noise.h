// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/algebra.h"

#include <vector>

namespace gr::directloc {

/// A covariance split into signals and independent noise on each channel.
struct NoiseFit {
    /// The noise power of each channel.
    VectorXd noise;
    /// Of the covariance scaled to unit noise, largest first.
    VectorXd values;
    MatrixXcd vectors;
    /// How many eigenvalues stand out of the noise.
    int rank = 0;
    /// Whether more stand out than were allowed.
    bool saturated = false;
    /// The independent snapshots: fewer than declared if the noise eigenvalues spread too widely.
    double snapshots = 0;
    /// Whether the channels of a site were found to differ in noise.
    bool uneven = false;
    /// For a site alone: the variance that the data leave in a channel's log noise, if they differ.
    double doubt = 0;
};

struct Ranks {
    int least, expected, most;
};

/// Factor analysis with the smallest rank allowed that leaves only noise. The
/// channels of a site, between two of `site_edges`, have the same noise unless the data object.
DIRECTLOC_API NoiseFit fit_noise(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                                 double snapshots, const Ranks& ranks);

/// The largest eigenvalue of unit noise stays below this in about 999 of 1000 windows
/// (Tracy-Widom, complex case).
DIRECTLOC_API double noise_edge(double dimensions, double snapshots);

/// The value that a chi-squared variable exceeds as seldom as a Gaussian exceeds `sigmas`.
DIRECTLOC_API double chi_squared_limit(double freedom, double sigmas);

} // namespace gr::directloc
