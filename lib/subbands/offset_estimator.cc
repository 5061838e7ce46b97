// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/offset_estimator.h"

#include "subbands/pair_offset.h"

#include <algorithm>
#include <numeric>

namespace gr::directloc {
namespace {

int power_of_two_within(double limit) {
    return limit < 1 ? 0 : 1 << std::ilogb(std::min(limit, 1e9));
}

} // namespace

// One window's samples, and a summary of each site's covariance.
struct OffsetEstimator::Window {
    const std::vector<const Sample*>& channels;
    const std::vector<SiteSummary>& summaries;
    std::vector<int> order; // the sites that have samples, strongest first
};

/// Groups of sites whose offsets from the group's first site are known.
struct OffsetEstimator::LinkedSites {
    std::vector<int> first_of;
    std::vector<double> offsets;

    explicit LinkedSites(std::size_t sites) : first_of(sites), offsets(sites) {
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

// Bands 20 to 40 kHz wide tolerate offsets of 10 kHz and delays of 10 microseconds, and are tried
// first. If the user's bands are narrower, the delays may be longer, so those are tried next.
OffsetEstimator::OffsetEstimator(std::vector<SiteChannels> sites, int bands, double sample_rate)
    : d_sites(std::move(sites)),
      d_wide_bands(std::clamp(power_of_two_within(sample_rate / 20e3), 16, 1024)),
      d_narrow_bands(power_of_two_within(bands)), d_beams(d_sites.size()) {}

const Fft& OffsetEstimator::fft(int size) {
    return d_ffts.try_emplace(size, size).first->second;
}

void OffsetEstimator::link(const Window& window, const FrameChoice& frames,
                           const OffsetSearch& search, LinkedSites& links) {
    std::vector<bool> is_split(d_sites.size());
    const auto beams_of = [&](int site) -> BeamSubbands& {
        if (!is_split[site]) {
            d_beams[site].split(&window.channels[d_sites[site].first], frames,
                                window.summaries[site], fft(frames.bands));
            is_split[site] = true;
        }
        return d_beams[site];
    };
    // Only the strongest sites are tried against all others, so the cost is linear in the sites.
    constexpr std::size_t references = 3;
    const auto& order = window.order;
    for (std::size_t rank = 0; rank < std::min(references, order.size()); ++rank) {
        for (std::size_t later = rank + 1; later < order.size(); ++later) {
            const int one = order[rank];
            const int other = order[later];
            if (links.first_of[one] == links.first_of[other]) {
                continue;
            }
            BeamSubbands& first = beams_of(one);
            BeamSubbands& second = beams_of(other);
            const Fft& over_frames = fft(power_of_two_within(double(4 * frames.count - 1)));
            over_frames.input().setZero();
            if (const auto offset = pair_offset(first, second, over_frames, search)) {
                links.join(one, other, *offset * 2 / double(frames.bands * frames.stride));
            }
        }
    }
}

// A shortcut for a strong signal in a long window. Frames spread thinly over the whole window give
// each offset precisely but aliased, and a contiguous run in the middle resolves the alias.
void OffsetEstimator::link_from_few_frames(const Window& window, int bands, int64_t frames,
                                           LinkedSites& links) {
    constexpr int64_t contiguous_frames = 256;
    constexpr int64_t strided_frames = 512;
    const int64_t stride =
        std::min((frames + strided_frames - 1) / strided_frames, contiguous_frames / 4);
    if (stride < 4) {
        return;
    }
    LinkedSites coarse(d_sites.size());
    link(window, {bands, (frames - contiguous_frames) / 2, contiguous_frames, 1}, {0.25, true},
         coarse);
    if (coarse.first_of == links.first_of) {
        return;
    }
    LinkedSites fine(d_sites.size());
    link(window, {bands, 0, (frames + stride - 1) / stride, stride}, {0.5, true}, fine);
    const double frame_rate = 2.0 / bands;
    for (const int site : window.order) {
        const double correction =
            std::remainder(fine.offsets[site] - coarse.offsets[site], frame_rate / double(stride));
        const int first = coarse.first_of[site];
        if (first != site && first == fine.first_of[site] &&
            std::abs(correction) < frame_rate / (2 * contiguous_frames)) {
            links.join(first, site, coarse.offsets[site] + correction);
        }
    }
}

std::vector<double> OffsetEstimator::measure(const std::vector<const Sample*>& channels,
                                             int64_t count,
                                             const std::vector<SiteSummary>& summaries) {
    LinkedSites links(d_sites.size());
    const int max_bands = power_of_two_within(double(count) / 8);
    // Noise alone is the slowest to search. In a long window any useful signal shows in some site's
    // eigenvalues, so the search is skipped if none does.
    constexpr int64_t long_window = 1 << 16;
    const bool is_silent =
        count >= long_window && std::all_of(summaries.begin(), summaries.end(),
                                            [](const SiteSummary& site) { return site.is_quiet; });
    if (max_bands < 4 || is_silent) {
        return links.offsets;
    }
    Window window{channels, summaries, {}};
    for (int site = 0; site < int(d_sites.size()); ++site) {
        if (summaries[site].beams.cols() > 0) {
            window.order.push_back(site);
        }
    }
    std::stable_sort(window.order.begin(), window.order.end(), [&](int one, int other) {
        return summaries[one].strength > summaries[other].strength;
    });
    int tried = 0;
    for (const int wanted : {d_wide_bands, d_narrow_bands}) {
        if (const int bands = std::min(wanted, max_bands); bands > tried) {
            const int64_t frames = frames_in(count, bands);
            if (tried == 0) {
                link_from_few_frames(window, bands, frames, links);
            }
            link(window, {bands, 0, frames, 1}, {0.25, false}, links);
            tried = bands;
        }
    }
    return links.offsets;
}

} // namespace gr::directloc
