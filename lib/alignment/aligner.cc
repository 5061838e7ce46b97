// SPDX-License-Identifier: GPL-3.0-or-later
#include "alignment/aligner.h"

#include <algorithm>
#include <tuple>
#include <utility>

namespace gr::directloc {
namespace {

// Rounds to whole samples, with hysteresis: a site that is just half a sample off must not be
// shifted one way and then the other.
int64_t whole_samples(double samples) {
    constexpr double farthest = 1e18;
    return std::abs(samples) < 0.501 ? 0 : std::llround(std::clamp(samples, -farthest, farthest));
}

} // namespace

Aligner::Aligner(int sites, double max_skew)
    : d_max_skew(max_skew), d_states(sites, SiteState::used), d_residual_delays(sites) {}

bool Aligner::take_jump() {
    return std::exchange(d_jumped, false);
}

bool Aligner::agree(const SiteHead& first, const SiteHead& second) const {
    const auto one = first.time();
    const auto other = second.time();
    return !rates_differ(first.timeline, second.timeline) &&
           !frequencies_differ(first.timeline, second.timeline) &&
           !(one && other && std::abs(*one - *other) > d_max_skew);
}

Aligner::Group Aligner::largest_consistent_group(const std::vector<SiteHead>& heads) const {
    const auto is_used = [&](int site) { return state(site) == SiteState::used; };
    Group ready;
    for (int site = 0; site < int(heads.size()); ++site) {
        if (heads[site].available > 0) {
            ready.push_back(site);
        }
    }
    std::stable_partition(ready.begin(), ready.end(), is_used);

    // Of groups of equal size, prefer the one with more sites already in use, then one that agrees
    // with the output, then the earliest.
    const auto preference = [&](const Group& group) {
        const SiteHead& leader = heads[group.front()];
        return std::tuple(group.size(), std::count_if(group.begin(), group.end(), is_used),
                          agree(leader, d_output), Time{} - leader.time().value_or(Time{}));
    };
    Group best;
    for (const int leader : ready) {
        Group group{leader};
        for (const int site : ready) {
            const auto fits = [&](int member) { return agree(heads[site], heads[member]); };
            if (site != leader && std::all_of(group.begin(), group.end(), fits)) {
                group.push_back(site);
            }
        }
        if (best.empty() || preference(group) > preference(best)) {
            best = group;
        }
        if (best.size() == ready.size()) {
            break;
        }
    }
    std::sort(best.begin(), best.end());
    return best;
}

void Aligner::update_output_clock(const std::vector<SiteHead>& heads, const Group& group) {
    // Only sites already in use may move the output's clock forward. A site that returns with later
    // samples waits for that clock, so that the other sites drop nothing.
    const bool any_used = std::any_of(group.begin(), group.end(), [&](int site) {
        return state(site) == SiteState::used && heads[site].time();
    });
    const auto now = d_output.time();
    const double old_rate = d_output.timeline.rate;
    Timeline& timeline = d_output.timeline;
    std::optional<Time> latest;
    for (auto site = group.rbegin(); site != group.rend(); ++site) {
        const Timeline& own = heads[*site].timeline;
        timeline.rate = own.rate > 0 ? own.rate : timeline.rate;
        timeline.tagged_rate = own.tagged_rate > 0 ? own.tagged_rate : timeline.tagged_rate;
        timeline.frequency = own.frequency ? own.frequency : timeline.frequency;
        timeline.oversampling = own.oversampling ? own.oversampling : timeline.oversampling;
        const auto time = heads[*site].time();
        if (time && (!any_used || state(*site) == SiteState::used) &&
            (!latest || *time - *latest > 0)) {
            latest = time;
        }
    }
    if (!latest) {
        return;
    }
    if (!now || timeline.rate == 0 || timeline.rate != old_rate ||
        std::abs(*latest - *now) > d_max_skew) {
        timeline.anchor = latest;
        timeline.anchor_offset = d_output.offset;
        d_jumped = true;
    } else if (const int64_t gap = whole_samples((*latest - *now) * timeline.rate); gap != 0) {
        d_output.offset += gap;
        d_jumped = true;
    }
}

void Aligner::plan_site(int site, const SiteHead& head, bool member, Step& step) {
    const auto time = head.time();
    const auto now = d_output.time();
    const double lead = time && now ? *time - *now : 0;
    const int64_t samples = whole_samples(lead * head.timeline.rate);
    step.drop[site] = std::clamp<int64_t>(-samples, 0, head.available);

    SiteState& state = d_states[site];
    if (rates_differ(head.timeline, d_output.timeline)) {
        state = SiteState::other_rate;
        step.drop[site] = time ? step.drop[site] : head.available;
    } else if (samples > 0) {
        state = SiteState::ahead;
        step.count = std::min(step.count, samples);
    } else if (member) {
        state = SiteState::used;
        d_residual_delays[site] = lead;
    } else if (lead >= -d_max_skew && frequencies_differ(head.timeline, d_output.timeline)) {
        state = SiteState::other_frequency;
    } else {
        state = SiteState::behind;
    }
    if (is_awaited(site)) {
        step.count = samples < 0 ? 0 : std::min(step.count, head.available);
    }
}

Aligner::Step Aligner::plan(const std::vector<SiteHead>& heads, int64_t space) {
    Step step{std::vector<int64_t>(heads.size())};
    for (int site = 0; site < int(heads.size()); ++site) {
        if (is_awaited(site) && heads[site].available == 0) {
            return step;
        }
    }
    const Group group = largest_consistent_group(heads);
    if (group.empty()) {
        return step;
    }
    update_output_clock(heads, group);
    step.count = space;
    for (int site = 0; site < int(heads.size()); ++site) {
        if (heads[site].available > 0) {
            plan_site(site, heads[site], std::binary_search(group.begin(), group.end(), site),
                      step);
        }
    }
    return step;
}

} // namespace gr::directloc
