// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "streams/sites.h"
#include "subbands/fourier.h"
#include "subbands/site_summary.h"

#include <memory>
#include <vector>

namespace gr::directloc {

/// Estimates each site's delay of the strongest shared signal, in samples, by generalised
/// cross-correlation.
///
/// Spectral leakage between sub-bands, above all from a carrier, biases a delay measured from them
/// by a fraction of that delay. Removing this estimate first leaves almost no delay to be biased.
class DelayEstimator {
public:
    explicit DelayEstimator(std::vector<SiteChannels> sites) : d_sites(std::move(sites)) {}

    /// `offsets` are the sites' frequency offsets, in cycles a sample. A site with no single clear
    /// peak is taken to have the delay of the reference site.
    std::vector<double> measure(const std::vector<const Sample*>& channels, int64_t count,
                                const std::vector<SiteSummary>& summaries,
                                const std::vector<double>& offsets);

private:
    std::vector<SiteChannels> d_sites;
    std::unique_ptr<Fft> d_fft;
};

} // namespace gr::directloc
