// SPDX-License-Identifier: GPL-3.0-or-later
// Second readings of a window that fits badly, for the usual faults of real receivers.
#pragma once

#include "solver/counting.h"

namespace gr::directloc {

/// A channel with more noise may simply have more gain, and so more signal too. Nothing if not.
std::optional<Exploration> with_unequal_gains(const Exploration& exploration,
                                              const Request& request);

/// A DC spike or a spur is a signal from no place. As MUSIC does, this keeps only the blends of the
/// eigenvectors that the sources explain. Nothing if there is none.
std::optional<Exploration> without_spurs(const Exploration& exploration);

/// Errors grow with a signal, so no signal may weigh more than its errors allow.
Signals with_errors_as_noise(const Exploration& exploration);

} // namespace gr::directloc
