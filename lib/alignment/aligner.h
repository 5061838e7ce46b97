// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "streams/timeline.h"

#include <string>

namespace gr::directloc {

/// The front of a site's input: `available` samples from `offset` on, all described by `timeline`.
struct SiteHead {
    Timeline timeline;
    uint64_t offset = 0;
    int64_t available = 0;

    std::optional<Time> time() const { return timeline.time_at(offset); }
};

/// Whether a site's samples are put out, or why they are replaced by zeros.
enum class SiteState : uint8_t { used, other_frequency, other_rate, silent, behind, ahead };

/// Decides which samples of each site go out together. It sees times and counts, never samples.
///
/// The largest group of sites that agree in rate, in frequency and, within `max_skew` seconds, in
/// time sets the output's clock. Its members drop samples until they reach the latest of them. The
/// other sites are left out, and drop or hold samples to stay near that clock until they agree
/// again.
class Aligner {
public:
    /// What to do next with the sites' samples.
    struct Step {
        std::vector<int64_t> drop; ///< samples to discard first, for each site
        int64_t count = 0;         ///< samples to put out, taken from each awaited site
    };

    Aligner(int sites, double max_skew);

    SiteState state(int site) const { return d_states[site]; }
    /// Whether the output must wait for this site's samples.
    bool is_awaited(int site) const {
        return state(site) == SiteState::used || state(site) == SiteState::other_frequency;
    }
    void mark_silent(int site) { d_states[site] = SiteState::silent; }

    /// Plans at most `space` samples of output, and nothing while an awaited site has none ready.
    Step plan(const std::vector<SiteHead>& heads, int64_t space);
    void advance(int64_t count) { d_output.offset += count; }

    /// The next output sample. Its offset counts the samples that gaps skipped, too.
    const SiteHead& output() const { return d_output; }
    /// Whether the output's clock has jumped since this was last asked.
    bool take_jump();
    /// The seconds by which each site's samples were taken later than the output's clock says. Each
    /// is less than a sample period.
    const std::vector<double>& residual_delays() const { return d_residual_delays; }

private:
    using Group = std::vector<int>;

    bool agree(const SiteHead& first, const SiteHead& second) const;
    Group largest_consistent_group(const std::vector<SiteHead>& heads) const;
    void update_output_clock(const std::vector<SiteHead>& heads, const Group& group);
    void plan_site(int site, const SiteHead& head, bool member, Step& step);

    double d_max_skew;
    std::vector<SiteState> d_states;
    std::vector<double> d_residual_delays;
    SiteHead d_output;
    bool d_jumped = false;
};

} // namespace gr::directloc
