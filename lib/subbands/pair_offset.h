// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "subbands/beam_bands.h"

namespace gr::directloc {

struct OffsetSearch {
    double reach;  ///< in cycles a frame, either way
    bool cautious; ///< whether to accept only a signal well above the threshold
};

/// By how many cycles a frame `second` runs faster than `first`.
///
/// In a band that both sites hear, the product of their beams turns at the offset, whatever the
/// delay between them. The bands' spectra of that product are added as powers to find the offset,
/// which is then refined on the likelihood of the beams' canonical correlations. The result is
/// nothing if the sites share no signal, and 0 if the offset is within three sigma of 0.
///
/// `fourier` must be at least twice as long as the series, and zero past their end.
std::optional<double> pair_offset(BeamBands& first, BeamBands& second, const Fourier& fourier,
                                  const OffsetSearch& search);

} // namespace gr::directloc
