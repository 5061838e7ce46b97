// SPDX-License-Identifier: GPL-3.0-or-later
// What a fix says of an estimate: its sources in order, each with its error and its doubts.
#pragma once

#include "solver/verdicts.h"

namespace gr::directloc {

struct Finding {
    /// Its number in the estimate.
    int source = 0;
    VectorXd point;
    /// On all axes.
    MatrixXd covariance;
    /// At one element, as a mean over the channels.
    double snr = 0;
    /// Degrees clockwise from its bearing to the one that each site measures.
    std::vector<double> bearing_residuals;
    Doubts doubts;
};

struct Findings {
    /// If none was placed, that of the strongest source.
    Status status = Status::ok;
    /// Strongest first.
    std::vector<Finding> placed;
    /// Of the strongest source, even if that was not placed.
    std::vector<SiteBelief> sites;
    Doubts site_doubts;
};

/// Only the `asked` strongest sources, or all for 0, speak against a site.
DIRECTLOC_API Findings findings_of(const Estimate& estimate, int asked,
                                   const std::vector<bool>& is_whole);

/// A point that a cheaper method chose has its distance from the posterior's as more error.
DIRECTLOC_API Finding moved(const Estimate& estimate, Finding finding, const VectorXd& point);

} // namespace gr::directloc
