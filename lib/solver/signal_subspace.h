// SPDX-License-Identifier: GPL-3.0-or-later
// Separates the signals in a covariance from its noise, and decides whether sites share them.
#pragma once

#include "estimation/algebra.h"

#include <vector>

namespace gr::directloc {

/// Up to this `decorrelation`, a coherence of about 0.9, the sites are still best fitted together.
constexpr double max_decorrelation = 0.03;

/// Whether the sites' samples are simultaneous: no, yes, or to be decided from the data.
enum class Sync { none, time, automatic };

/// The signal eigenvectors of the noise-whitened covariance, as columns.
struct SignalSubspace {
    /// Whether they are those of all sites together. If not, each site's rows are the eigenvectors
    /// of its own diagonal block.
    bool synchronised = false;
    /// Weighted so that the noise in each real and imaginary part has a variance of one.
    MatrixXcd data;
    /// Weighted so that strengths strengths^H is the signals' covariance.
    MatrixXcd strengths;
    /// 1 / the noise amplitude of each channel, relative to its site's.
    VectorXd whitening;
    /// Imperfect coherence between sites splits a source into several eigenvalues. This is the SNR
    /// of the largest such extra eigenvalue over that of the weakest source.
    double decorrelation = 0;

    int rank() const { return static_cast<int>(data.cols()); }
};

/// `expected` is the number of independent signals, or 0; at most `most` are looked for. Site i has
/// `snapshots` times `snapshot_ratios[i]` snapshots, or just `snapshots` if that list is empty.
DIRECTLOC_API SignalSubspace find_signal_subspace(const MatrixXcd& covariance,
                                                  const std::vector<int>& site_edges,
                                                  double snapshots, Sync sync, int expected,
                                                  int most,
                                                  const std::vector<double>& snapshot_ratios);

/// False for the block-diagonal matrix of sites that send only their own covariances.
DIRECTLOC_API bool has_cross_terms(const MatrixXcd& covariance, const std::vector<int>& site_edges);

} // namespace gr::directloc
