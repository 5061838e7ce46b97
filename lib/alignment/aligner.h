// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "streams/timeline.h"

#include <string>

namespace gr::directloc {

/// What a site has ready: `available` samples from `offset` on, all described by `line`.
struct SiteHead {
    Timeline line;
    uint64_t offset = 0;
    int64_t available = 0;

    std::optional<Time> time() const { return line.time_at(offset); }
};

enum class Standing : uint8_t { used, other_frequency, other_rate, silent, behind, ahead };

/// Decides which samples of each site go out together. It sees times and counts, never samples.
///
/// The largest group of sites that agree in rate, in frequency and, within `horizon` seconds, in
/// time sets the output's clock. Its members drop samples until they reach the latest of them. The
/// other sites are left out, and follow that clock as well as they can until they fit again.
class Aligner {
public:
    struct Step {
        std::vector<int64_t> drop; ///< for each site, before anything goes out
        int64_t count = 0;         ///< samples to put out, taken from each site that is in step
    };

    Aligner(int sites, double horizon);

    Standing standing(int site) const { return d_standings[site]; }
    /// Whether the output must wait for this site's samples.
    bool in_step(int site) const {
        return standing(site) == Standing::used || standing(site) == Standing::other_frequency;
    }
    void mark_silent(int site) { d_standings[site] = Standing::silent; }

    /// Plans at most `space` samples of output. Plans nothing while a site in step has none ready.
    Step plan(const std::vector<SiteHead>& heads, int64_t space);
    void advance(int64_t count) { d_output.offset += count; }

    /// The next output sample. Its offset counts the samples that gaps skipped, too.
    const SiteHead& output() const { return d_output; }
    /// Whether the output's clock has jumped since this was last asked.
    bool take_jump();
    /// By how many seconds each site's samples were taken later than the output's clock says.
    const std::vector<double>& remainders() const { return d_remainders; }

private:
    using Group = std::vector<int>;

    bool agree(const SiteHead& first, const SiteHead& second) const;
    Group elect(const std::vector<SiteHead>& heads) const;
    void follow(const std::vector<SiteHead>& heads, const Group& group);
    void place(int site, const SiteHead& head, bool member, Step& step);

    double d_horizon;
    std::vector<Standing> d_standings;
    std::vector<double> d_remainders;
    SiteHead d_output;
    bool d_jumped = false;
};

} // namespace gr::directloc
