// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/algebra.h"

#include <vector>

namespace gr::directloc {

/// A covariance split into signals and independent noise on each channel.
struct NoiseFit {
    /// The noise power of each channel.
    VectorXd noise;
    /// The eigenvalues, largest first, and eigenvectors of the covariance whitened by `noise`.
    VectorXd values;
    MatrixXcd vectors;
    /// How many eigenvalues stand out of the noise.
    int rank = 0;
    /// Whether more eigenvalues stand out than the highest allowed rank.
    bool saturated = false;
    /// The number of independent snapshots. It is less than the caller gave if the noise
    /// eigenvalues spread too widely.
    double snapshots = 0;
    /// Whether the channels of a site were found to differ in noise.
    bool uneven = false;
    /// The variance of the estimate of a channel's log noise power, as a mean over the channels. It
    /// is 0 unless a single site was fitted.
    double log_noise_variance = 0;
    /// False if the noise powers were still changing when the fit stopped. Even then, `values` and
    /// `vectors` are those of the covariance whitened by `noise`.
    bool converged = false;
};

/// Bounds on the number of signals, and the number that the user expects, or 0.
struct RankLimits {
    int least, expected, most;
};

/// Factor analysis, covariance = low rank + diagonal, at the smallest allowed rank that leaves only
/// noise. The channels of a site, between two of `site_edges`, share one noise power unless a score
/// test rejects that.
DIRECTLOC_API NoiseFit fit_noise(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                                 double snapshots, const RankLimits& ranks);

/// The largest eigenvalue of unit noise stays below this in about 999 of 1000 windows
/// (Tracy-Widom, complex case).
DIRECTLOC_API double noise_eigenvalue_limit(double dimensions, double snapshots);

/// The value that a chi-squared variable exceeds as seldom as a Gaussian exceeds `sigmas`.
DIRECTLOC_API double chi_squared_limit(double dof, double sigmas);

} // namespace gr::directloc
