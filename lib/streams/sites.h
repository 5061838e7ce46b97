// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/products.h"

#include <stdexcept>

namespace gr::directloc {

/// The range of one site's channels among all channels.
struct SiteChannels {
    int first;
    int count;

    int end() const { return first + count; }
};

/// Lays sites of these sizes one after another. Throws std::invalid_argument for impossible sizes.
inline std::vector<SiteChannels> lay_out_sites(const std::vector<int>& channels) {
    if (channels.empty()) {
        throw std::invalid_argument("channels must list each site's channels, like [5, 5, 5]");
    }
    std::vector<SiteChannels> sites;
    int total = 0;
    for (const int count : channels) {
        sites.push_back({total, checked_channels(count)});
        total = checked_channels(total + count);
    }
    return sites;
}

} // namespace gr::directloc
