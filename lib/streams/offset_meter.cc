// SPDX-License-Identifier: GPL-3.0-or-later
#include "streams/offset_meter.h"

#include "streams/pair_offset.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {
namespace {

int power_of_two_within(double limit) {
    return limit < 1 ? 0 : 1 << std::ilogb(std::min(limit, 1e9));
}

} // namespace

/// Groups of sites whose offsets from the group's first site are known.
struct OffsetMeter::Links {
    std::vector<int> first_of;
    std::vector<double> offsets;

    explicit Links(std::size_t sites) : first_of(sites), offsets(sites) {
        std::iota(first_of.begin(), first_of.end(), 0);
    }

    void join(int one, int other, double other_less_one) {
        if (first_of[other] < first_of[one]) {
            std::swap(one, other);
            other_less_one = -other_less_one;
        }
        const int joining = first_of[other];
        const double shift = offsets[one] + other_less_one - offsets[other];
        for (std::size_t site = 0; site < offsets.size(); ++site) {
            if (first_of[site] == joining) {
                first_of[site] = first_of[one];
                offsets[site] += shift;
            }
        }
    }
};

// Bands 20 to 40 kHz wide bear offsets of 10 kHz and delays of 10 microseconds. Where the user's
// bands are narrower, the delays may be longer than that, so those are tried next.
OffsetMeter::OffsetMeter(std::vector<SiteChannels> sites, int bands, double sample_rate)
    : d_sites(std::move(sites)),
      d_wide_bands(std::clamp(power_of_two_within(sample_rate / 20e3), 16, 1024)),
      d_narrow_bands(power_of_two_within(bands)), d_beams(d_sites.size()) {}

const Fourier& OffsetMeter::fourier(int size) {
    return d_fouriers.try_emplace(size, size).first->second;
}

void OffsetMeter::link(const std::vector<int>& order, int bands, int64_t frames, Links& links) {
    const Fourier& over_frames = fourier(power_of_two_within(double(4 * frames - 1)));
    over_frames.input().setZero();
    // Only the strongest sites are tried against all others, so the cost is linear in the sites.
    constexpr std::size_t references = 3;
    for (std::size_t rank = 0; rank < std::min(references, order.size()); ++rank) {
        for (std::size_t later = rank + 1; later < order.size(); ++later) {
            const int one = order[rank];
            const int other = order[later];
            if (links.first_of[one] == links.first_of[other]) {
                continue;
            }
            if (const auto offset = pair_offset(d_beams[one], d_beams[other], over_frames)) {
                links.join(one, other, *offset * 2 / bands);
            }
        }
    }
}

std::vector<double> OffsetMeter::measure(const std::vector<const Sample*>& channels, int64_t count,
                                         const std::vector<SiteSummary>& summaries) {
    Links links(d_sites.size());
    const int most_bands = power_of_two_within(double(count) / 8);
    if (most_bands < 4 || d_sites.size() < 2) {
        return links.offsets;
    }
    std::vector<int> order;
    for (int site = 0; site < int(d_sites.size()); ++site) {
        if (summaries[site].beams.cols() > 0) {
            order.push_back(site);
        }
    }
    std::stable_sort(order.begin(), order.end(), [&](int one, int other) {
        return summaries[one].strength > summaries[other].strength;
    });
    const auto unlinked = [&](int site) {
        return links.first_of[site] != links.first_of[order[0]];
    };
    int tried = 0;
    for (const int wanted : {d_wide_bands, d_narrow_bands}) {
        const int bands = std::min(wanted, most_bands);
        if (bands > tried && std::any_of(order.begin(), order.end(), unlinked)) {
            for (const int site : order) {
                d_beams[site].split(&channels[d_sites[site].first], count, summaries[site],
                                    fourier(bands));
            }
            link(order, bands, frames_in(count, bands), links);
            tried = bands;
        }
    }
    return links.offsets;
}

} // namespace gr::directloc
