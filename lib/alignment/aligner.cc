// SPDX-License-Identifier: GPL-3.0-or-later
#include "alignment/aligner.h"

#include <algorithm>
#include <tuple>
#include <utility>

namespace gr::directloc {
namespace {

// A site just half a sample off must not be rounded one way and then the other.
int64_t whole_samples(double samples) {
    constexpr double farthest = 1e18;
    return std::abs(samples) < 0.501 ? 0 : std::llround(std::clamp(samples, -farthest, farthest));
}

} // namespace

Aligner::Aligner(int sites, double horizon)
    : d_horizon(horizon), d_standings(sites, Standing::used), d_remainders(sites) {}

bool Aligner::take_jump() {
    return std::exchange(d_jumped, false);
}

bool Aligner::agree(const SiteHead& first, const SiteHead& second) const {
    const auto one = first.time();
    const auto other = second.time();
    return !rates_differ(first.line, second.line) && !frequencies_differ(first.line, second.line) &&
           !(one && other && std::abs(*one - *other) > d_horizon);
}

Aligner::Group Aligner::elect(const std::vector<SiteHead>& heads) const {
    const auto is_used = [&](int site) { return standing(site) == Standing::used; };
    Group ready;
    for (int site = 0; site < int(heads.size()); ++site) {
        if (heads[site].available > 0) {
            ready.push_back(site);
        }
    }
    std::stable_partition(ready.begin(), ready.end(), is_used);

    // Between groups of one size, the one that changes least wins, and then the earliest.
    const auto merit = [&](const Group& group) {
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
        if (best.empty() || merit(group) > merit(best)) {
            best = group;
        }
        if (best.size() == ready.size()) {
            break;
        }
    }
    std::sort(best.begin(), best.end());
    return best;
}

void Aligner::follow(const std::vector<SiteHead>& heads, const Group& group) {
    // A site that returns with later samples waits its turn, at no cost to those in use.
    const bool any_used = std::any_of(group.begin(), group.end(), [&](int site) {
        return standing(site) == Standing::used && heads[site].time();
    });
    const auto now = d_output.time();
    const double old_rate = d_output.line.rate;
    Timeline& line = d_output.line;
    std::optional<Time> latest;
    for (auto site = group.rbegin(); site != group.rend(); ++site) {
        const Timeline& own = heads[*site].line;
        line.rate = own.rate > 0 ? own.rate : line.rate;
        line.tagged_rate = own.tagged_rate > 0 ? own.tagged_rate : line.tagged_rate;
        line.frequency = own.frequency ? own.frequency : line.frequency;
        line.oversampling = own.oversampling ? own.oversampling : line.oversampling;
        const auto time = heads[*site].time();
        if (time && (!any_used || standing(*site) == Standing::used) &&
            (!latest || *time - *latest > 0)) {
            latest = time;
        }
    }
    if (!latest) {
        return;
    }
    if (!now || line.rate == 0 || line.rate != old_rate || std::abs(*latest - *now) > d_horizon) {
        line.anchor = latest;
        line.anchor_offset = d_output.offset;
        d_jumped = true;
    } else if (const int64_t gap = whole_samples((*latest - *now) * line.rate); gap != 0) {
        d_output.offset += gap;
        d_jumped = true;
    }
}

void Aligner::place(int site, const SiteHead& head, bool member, Step& step) {
    const auto time = head.time();
    const auto now = d_output.time();
    const double lead = time && now ? *time - *now : 0;
    const int64_t samples = whole_samples(lead * head.line.rate);
    step.drop[site] = std::clamp<int64_t>(-samples, 0, head.available);

    Standing& standing = d_standings[site];
    if (rates_differ(head.line, d_output.line)) {
        standing = Standing::other_rate;
        step.drop[site] = time ? step.drop[site] : head.available;
    } else if (samples > 0) {
        standing = Standing::ahead;
        step.count = std::min(step.count, samples);
    } else if (member) {
        standing = Standing::used;
        d_remainders[site] = lead;
    } else if (lead >= -d_horizon && frequencies_differ(head.line, d_output.line)) {
        standing = Standing::other_frequency;
    } else {
        standing = Standing::behind;
    }
    if (in_step(site)) {
        step.count = samples < 0 ? 0 : std::min(step.count, head.available);
    }
}

Aligner::Step Aligner::plan(const std::vector<SiteHead>& heads, int64_t space) {
    Step step{std::vector<int64_t>(heads.size())};
    for (int site = 0; site < int(heads.size()); ++site) {
        if (in_step(site) && heads[site].available == 0) {
            return step;
        }
    }
    const Group group = elect(heads);
    if (group.empty()) {
        return step;
    }
    follow(heads, group);
    step.count = space;
    for (int site = 0; site < int(heads.size()); ++site) {
        if (heads[site].available > 0) {
            place(site, heads[site], std::binary_search(group.begin(), group.end(), site), step);
        }
    }
    return step;
}

} // namespace gr::directloc
