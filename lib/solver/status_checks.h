// SPDX-License-Identifier: GPL-3.0-or-later
// Checks whether a posterior gives a usable position, and diagnoses faults that the user can mend.
// The messages for them are written in Python.
#pragma once

#include "solver/inference.h"

namespace gr::directloc {

/// `no_fit`: no position explains the data better than chance. `no_range`: only a bearing is known.
enum class Status { ok, no_fit, no_range };

DIRECTLOC_API Status status_of(const Manifold& manifold, const SourcePosterior& posterior);

/// The cause of a warning.
struct Diagnostic {
    enum class Kind {
        /// About a source. For `on_edge` and `no_height`, `index` is the axis.
        weak_fit,
        on_edge,
        no_height,
        ambiguous,
        not_converged,
        /// About the site `index`.
        misaligned,
        /// About all sites.
        heading_bias,
    };
    Kind kind;
    int index = 0;
    /// The other position for `ambiguous`, and the degrees for `heading_bias`.
    VectorXd values = {};
};

using Diagnostics = std::vector<Diagnostic>;

/// `others` are places that fit about as well. `is_alone`: no other source was fitted.
DIRECTLOC_API Diagnostics source_diagnostics(const Manifold& manifold,
                                             const SourcePosterior& posterior,
                                             const std::vector<Point>& others, bool is_alone);
/// `posteriors` are strongest first.
Diagnostics site_diagnostics(const std::vector<const SourcePosterior*>& posteriors);

} // namespace gr::directloc
