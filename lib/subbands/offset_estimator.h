// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "streams/sites.h"
#include "subbands/pair_offset.h"

#include <map>

namespace gr::directloc {

/// Measures the offsets between the sites' oscillators from the signals of one window.
class OffsetEstimator {
public:
    OffsetEstimator(std::vector<SiteChannels> sites, int bands, double sample_rate);

    /// Each site's frequency offset in cycles a sample. It counts from the first site with which it
    /// shares a signal, directly or through other sites. A site that shares none has 0.
    std::vector<double> measure(const std::vector<const Sample*>& channels, int64_t count,
                                const std::vector<SiteSummary>& summaries);

private:
    struct LinkedSites;
    struct Window;

    void link(const Window& window, const FrameChoice& frames, const OffsetSearch& search,
              LinkedSites& links);
    void link_from_few_frames(const Window& window, int bands, int64_t frames, LinkedSites& links);
    const Fft& fft(int size);

    std::vector<SiteChannels> d_sites;
    int d_wide_bands;
    int d_narrow_bands;
    std::vector<BeamSubbands> d_beams;
    std::map<int, Fft> d_ffts;
};

} // namespace gr::directloc
