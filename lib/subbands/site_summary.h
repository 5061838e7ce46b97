// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/covariance_accumulator.h"

#include <Eigen/Core>

namespace gr::directloc {

/// What one site's own covariance says about a window, before it is split into bands.
struct SiteSummary {
    explicit SiteSummary(const Moments& moments);

    Eigen::ArrayXcf mean;
    /// (channels, 0 to 2): weights that gather what the site hears best. Zero for a bad channel.
    Eigen::MatrixXcf beams;
    /// The largest eigenvalue over the smallest.
    double strength = 0;
    /// Whether the eigenvalues spread no more than noise makes them.
    bool is_quiet = true;
    /// The most noise power that each channel can hold. Infinite for a bad channel.
    Eigen::ArrayXf noise_ceiling;
    /// Whether that is the noise itself, and not a signal that fills the site's last dimension.
    bool noise_seen = false;
};

} // namespace gr::directloc
