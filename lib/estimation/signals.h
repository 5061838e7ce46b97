// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/noise.h"

namespace gr::directloc {

/// Keeps the rounding of a noiseless single-precision covariance from passing for sources.
constexpr double noise_floor = 1e-6;

/// The fitting weight and the SNR behind an eigenvalue, beside `spare` others of unit noise.
///
/// A signal of SNR s gives the eigenvalue (1 + s)(1 + g / s), where g = spare / snapshots. The
/// weight is Viberg and Ottersten's s^2 / (1 + s), falling to zero as the signal sinks from view.
DIRECTLOC_API std::pair<double, double> weigh(double value, double spare, double snapshots);

/// The signal eigenvectors of a covariance at unit noise. solver/heard.h explains them.
struct SignalParts {
    MatrixXcd data, strengths;
    VectorXd whitening;
    /// As in `NoiseFit`.
    bool saturated = false;
    double snapshots = 0;
};

DIRECTLOC_API SignalParts signals_jointly(const MatrixXcd& covariance,
                                          const std::vector<int>& site_edges, double snapshots,
                                          int expected, int most);
/// From each site's own block. `surplus` is how many times `snapshots` each has, or empty.
DIRECTLOC_API SignalParts signals_by_site(const MatrixXcd& covariance,
                                          const std::vector<int>& site_edges, double snapshots,
                                          int expected, int most,
                                          const std::vector<double>& surplus);

/// With each site scaled so that its channels together have unit power.
DIRECTLOC_API MatrixXcd at_unit_power(const MatrixXcd& covariance,
                                      const std::vector<int>& site_edges);
/// For each channel, its highest squared coherence with another.
DIRECTLOC_API std::vector<double> shared_powers(const MatrixXcd& covariance);

} // namespace gr::directloc
