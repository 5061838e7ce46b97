// SPDX-License-Identifier: GPL-3.0-or-later
// Data association: which of the signals at different sites come from one source.
#pragma once

#include "posterior/unmixing.h"

namespace gr::directloc {

/// One assignment of the sites' signals to the sources.
struct Pairing {
    std::vector<Signatures> sources;
    /// A rough position for each source.
    Points points;
};

/// The `most` pairings of least cost (S5 in docs/estimator.md), best first, by a beam search. Each
/// of `groups` holds what `unmix` gave. There are as many sources as the largest has signals.
/// `guesses` are places to try besides those where two bearings cross. The first gives the height.
std::vector<Pairing> likely_pairings(const SteeringTable& steering_table,
                                     std::vector<std::vector<Signatures>> groups,
                                     const Points& guesses, std::size_t most);

} // namespace gr::directloc
