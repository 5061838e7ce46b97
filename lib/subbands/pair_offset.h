// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "subbands/beam_subbands.h"

namespace gr::directloc {

/// The range and the threshold of a search for a frequency offset.
struct OffsetSearch {
    double max_offset; ///< in cycles a frame, either way
    bool strong_only;  ///< whether to accept only a signal well above the threshold
};

/// The frequency offset of site `second` from site `first`, in cycles a frame.
///
/// In a band that both sites receive, the product of their beams rotates at the offset, whatever
/// the delay between them. The bands' periodograms of that product are summed to find the offset,
/// which is then refined on the likelihood of the beams' canonical correlations. The result is
/// nothing if the sites share no signal, and 0 if the offset is within three sigma of 0.
///
/// `fft` must be at least twice as long as the series, and its input zero past their end.
std::optional<double> pair_offset(BeamSubbands& first, BeamSubbands& second, const Fft& fft,
                                  const OffsetSearch& search);

} // namespace gr::directloc
