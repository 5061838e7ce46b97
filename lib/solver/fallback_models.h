// SPDX-License-Identifier: GPL-3.0-or-later
// Models that are tried when a window fits badly, one for each usual fault of real receivers.
#pragma once

#include "solver/counting.h"

namespace gr::directloc {

/// A channel with more noise may simply have more gain, and so more signal too. This repeats the
/// search under that model, or returns nothing if it does not halve the misfit.
std::optional<MultiStartSearch> with_unequal_gains(const MultiStartSearch& search,
                                                   const CountRequest& request);

/// A DC spike or a spur is a signal with no direction. This repeats the search in the part of the
/// signal subspace that the sources explain, or returns nothing if that does not fit far better.
std::optional<MultiStartSearch> without_spurs(const MultiStartSearch& search);

} // namespace gr::directloc
