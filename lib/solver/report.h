// SPDX-License-Identifier: GPL-3.0-or-later
// What a fix reports of an estimate: its sources in order, each with its error and diagnostics.
#pragma once

#include "solver/status_checks.h"

namespace gr::directloc {

struct SourceReport {
    /// The source's index in the estimate.
    int source = 0;
    VectorXd point;
    /// On all axes, with zeros on those that are not searched.
    MatrixXd covariance;
    /// The linear SNR at one element, as a mean over the channels.
    double snr = 0;
    /// For each site, the measured bearing less the bearing of `point`, in degrees.
    std::vector<double> bearing_residuals;
    Diagnostics diagnostics;
};

struct Report {
    /// `ok` if any source has a position, and otherwise the status of the strongest.
    Status status = Status::ok;
    /// The sources that have a position, strongest first.
    std::vector<SourceReport> placed;
    /// What each site measures of the strongest source, even if that has no position.
    std::vector<SitePosterior> sites;
    Diagnostics site_diagnostics;
};

/// The sites' diagnostics rest on the `asked` strongest sources, or on all if that is 0.
DIRECTLOC_API Report report_of(const Estimate& estimate, int asked);

/// The report with its source at `point`, which another method may have chosen. With d the offset
/// from the posterior's point, d d^T is added to the covariance.
DIRECTLOC_API SourceReport reported_at(const Estimate& estimate, SourceReport source_report,
                                       const VectorXd& point);

} // namespace gr::directloc
