// SPDX-License-Identifier: GPL-3.0-or-later
// Whether a posterior is worth acting on, and what in it the user can mend. Python has the words.
#pragma once

#include "solver/inference.h"

namespace gr::directloc {

enum class Status { ok, no_fit, no_range };

DIRECTLOC_API Status status_of(const Manifold& manifold, const Belief& belief);

struct Doubt {
    enum class Kind {
        /// Of a source. `index` is an axis.
        weak_fit,
        on_edge,
        no_height,
        ambiguous,
        /// Of a site, which is `index`.
        antenna_order,
        antenna_order_or_turn,
        misaligned,
        /// Of all sites.
        turned,
    };
    Kind kind;
    int index = 0;
    /// The other place, the antennas in their order, or the degrees of the turn.
    VectorXd values = {};
};

using Doubts = std::vector<Doubt>;

/// `others` are places that fit about as well. `is_alone`: no other source was fitted.
DIRECTLOC_API Doubts source_doubts(const Manifold& manifold, const Belief& belief,
                                   const std::vector<Point>& others, bool is_alone);
/// `beliefs` are strongest first. Only a site that `is_whole`, with no dead channel, is reordered.
Doubts site_doubts(const Horizon& horizon, const std::vector<const Belief*>& beliefs,
                   const std::vector<bool>& is_whole);

} // namespace gr::directloc
