// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "streams/fourier.h"
#include "streams/site_summary.h"
#include "streams/sites.h"

#include <map>

namespace gr::directloc {

/// Measures the offsets between the sites' oscillators from the signals of one window.
class OffsetMeter {
public:
    OffsetMeter(std::vector<SiteChannels> sites, int bands, double sample_rate);

    /// In cycles a sample, each from the first site with which it shares a signal, directly or
    /// through others. A site that shares none has 0.
    std::vector<double> measure(const std::vector<const Sample*>& channels, int64_t count,
                                const std::vector<SiteSummary>& summaries);

private:
    struct Links;

    Eigen::MatrixXcf form_beams(const Sample* const* channels, int64_t count,
                                const SiteSummary& summary) const;
    void link(const std::vector<Eigen::MatrixXcf>& beams, const std::vector<int>& order, int bands,
              Links& links);
    const Fourier& fourier(int size);

    std::vector<SiteChannels> d_sites;
    int d_wide_bands;
    int d_narrow_bands;
    std::map<int, Fourier> d_fouriers;
};

} // namespace gr::directloc
