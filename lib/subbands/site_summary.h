// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/covariance_accumulator.h"

#include <Eigen/Core>

namespace gr::directloc {

/// What one site's own covariance says about a window, before it is split into bands.
struct SiteSummary {
    explicit SiteSummary(const Moments& moments);

    Eigen::ArrayXcf mean;
    /// (channels, 0 to 2): beamforming weights from the strongest eigenvectors. Zero for a dead
    /// channel.
    Eigen::MatrixXcf beams;
    /// The largest eigenvalue over the smallest.
    double strength = 0;
    /// Whether the eigenvalues spread no more than noise makes them.
    bool is_quiet = true;
    /// An upper bound on each channel's noise power, from the smallest eigenvalue. Infinite for a
    /// dead channel.
    Eigen::ArrayXf noise_ceiling;
    /// Whether the two smallest eigenvalues agree, so that the bound is the noise and not a signal.
    bool noise_is_measured = false;
};

} // namespace gr::directloc
