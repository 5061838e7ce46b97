// SPDX-License-Identifier: GPL-3.0-or-later
// The signal eigenvectors of a covariance, whitened and weighted for subspace fitting.
#pragma once

#include "estimation/noise.h"

namespace gr::directloc {

/// Noise that is added to each channel, relative to its power, so that the rounding errors of a
/// noiseless single-precision covariance are not taken for sources.
constexpr double noise_floor = 1e-6;

/// The subspace-fitting weight and the SNR of a whitened eigenvalue, beside `noise_rank` noise
/// eigenvalues.
///
/// A signal of SNR s gives the eigenvalue (1 + s)(1 + g / s), where g = noise_rank / snapshots. The
/// weight is 2 snapshots (s^2 - g) / (1 + s): Viberg and Ottersten's, corrected to reach zero at
/// the threshold of detection, s^2 = g.
DIRECTLOC_API std::pair<double, double> weight_and_snr(double value, double noise_rank,
                                                       double snapshots);

/// The signal eigenvectors of the noise-whitened covariance, as columns.
struct WeightedEigenvectors {
    /// The eigenvectors, scaled so that each real and imaginary part has an error of variance one.
    MatrixXcd data;
    /// The eigenvectors, scaled so that strengths strengths^H is the signals' covariance.
    MatrixXcd strengths;
    /// 1 / the noise amplitude of each channel, relative to its site's.
    VectorXd whitening;
    /// Whether more signals stand out than were looked for.
    bool saturated = false;
    /// The number of independent snapshots, as the noise shows it.
    double snapshots = 0;
};

/// The weighted eigenvectors of the covariance of all sites together. `expected` is the number of
/// signals, or 0 if unknown, and at most `most` are looked for.
DIRECTLOC_API WeightedEigenvectors signals_jointly(const MatrixXcd& covariance,
                                                   const std::vector<int>& site_edges,
                                                   double snapshots, int expected, int most);
/// The weighted eigenvectors of each site's diagonal block alone. Site i has `snapshots` times
/// `snapshot_ratios[i]` snapshots, or just `snapshots` if that list is empty.
DIRECTLOC_API WeightedEigenvectors signals_by_site(const MatrixXcd& covariance,
                                                   const std::vector<int>& site_edges,
                                                   double snapshots, int expected, int most,
                                                   const std::vector<double>& snapshot_ratios);

/// The covariance with each site scaled so that its channels together have unit power.
DIRECTLOC_API MatrixXcd at_unit_power(const MatrixXcd& covariance,
                                      const std::vector<int>& site_edges);
/// For each channel, its highest squared coherence with another.
DIRECTLOC_API std::vector<double> highest_coherences(const MatrixXcd& covariance);

} // namespace gr::directloc
