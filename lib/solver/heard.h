// SPDX-License-Identifier: GPL-3.0-or-later
// Separates the signals in a covariance from its noise, and decides whether sites share them.
#pragma once

#include "estimation/algebra.h"

#include <vector>

namespace gr::directloc {

/// Up to this, at a coherence of about 0.9, sites are still best taken together.
constexpr double most_fading = 0.03;

enum class Sync { none, time, automatic };

/// The signal eigenvectors of the covariance at unit noise, as columns.
struct Signals {
    /// If not, each site's rows are the eigenvectors of its own block.
    bool in_step = false;
    /// Weighted so that the noise in each real and imaginary part has a variance of one.
    MatrixXcd data;
    /// Weighted so that strengths strengths^H is the signals' covariance.
    MatrixXcd strengths;
    /// 1 / the noise amplitude of each channel, relative to its site's.
    VectorXd whitening;
    /// How far the sites are out of step: the strongest copy that this gives, beside the sources.
    double fading = 0;
    /// The signals that fit no source and were set aside.
    int spurs = 0;
    /// What `data` was, if its weights have been capped for the arrays' errors.
    MatrixXcd uncapped = {};

    int rank() const { return static_cast<int>(data.cols()); }
    bool is_capped() const { return uncapped.size() > 0; }
    /// The data as noise alone weighs it.
    const MatrixXcd& plain() const { return is_capped() ? uncapped : data; }
};

/// `expected` is the number of independent signals, or 0; at most `most` are looked for.
/// `surplus` is how many times `snapshots` each site has, or empty.
DIRECTLOC_API Signals find_signals(const MatrixXcd& covariance, const std::vector<int>& site_edges,
                                   double snapshots, Sync sync, int expected, int most,
                                   const std::vector<double>& surplus);

/// False for the block-diagonal matrix of sites that send only their own covariances.
DIRECTLOC_API bool has_cross_terms(const MatrixXcd& covariance, const std::vector<int>& site_edges);

} // namespace gr::directloc
