// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "streams/sites.h"
#include "subbands/fourier.h"
#include "subbands/site_summary.h"

#include <memory>
#include <vector>

namespace gr::directloc {

/// Finds how many samples later than the others each site hears the strongest shared signal.
///
/// A band hears its neighbours, and above all a carrier, so it mismeasures a delay by a share of
/// that delay. Sites that have been lined up first leave it next to nothing to mismeasure.
class LagMeter {
public:
    explicit LagMeter(std::vector<SiteChannels> sites) : d_sites(std::move(sites)) {}

    /// `offsets` are in turns a sample. A site with no one clear peak is given 0.
    std::vector<double> measure(const std::vector<const Sample*>& channels, int64_t count,
                                const std::vector<SiteSummary>& summaries,
                                const std::vector<double>& offsets);

private:
    std::vector<SiteChannels> d_sites;
    std::unique_ptr<Fourier> d_fourier;
};

} // namespace gr::directloc
