// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "scanning/merging.h"

namespace gr::directloc {

/// Finds the signals that come from one direction and take turns, as the tones of frequency-shift
/// keying and the channels of a frequency hopper do. Returns a label for each signal, which those
/// that take turns share. It is 0 for the rest, and at most the number of signals.
///
/// They are not joined here, since only other sites can tell whether they come from one place.
std::vector<int> turn_labels(const std::vector<Signal>& signals, const NoiseLevels& levels);

} // namespace gr::directloc
