// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/importance_sampler.h"

namespace gr::directloc {

/// What one source's posterior says of one site. Angles are in degrees.
struct SitePosterior {
    /// The probabilities that the site receives the direct wave from where it should, and that it
    /// receives a plane wave but its heading is quite wrong.
    double trust = 0, misaligned = 0;
    /// Its weight in a least-squares fit, over the weight that it would have with noise alone.
    double weight = 0;
    /// Clockwise from north, and half the 95% interval. NaN and 180 if it has no bearing.
    double bearing = std::numeric_limits<double>::quiet_NaN(), bearing_error = 180;
    /// The least residual that any direction leaves, and the variance that noise gives each of the
    /// residual's dimensions.
    double residual = 1, noise = 1;
    bool is_plane_wave = false;
    /// Whether the signature is clearly above the noise. Noise alone has a best bearing too.
    bool is_clear = false;
};

/// Of two lobes that are about as likely, such as mirror images, the bearing is that of the one
/// nearer to the unit vector `towards`.
SitePosterior site_posterior(const ImportanceSampler& sampler, const SiteLikelihood& likelihood,
                             int site, const Vector3d& towards);

} // namespace gr::directloc
