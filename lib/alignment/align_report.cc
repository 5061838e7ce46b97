// SPDX-License-Identifier: GPL-3.0-or-later
#include "alignment/align_report.h"

#include <spdlog/fmt/fmt.h>

#include <set>
#include <stdexcept>

namespace gr::directloc {
namespace {

// The text has no numbers, since it goes into the `absent` tag, and a change there restarts the
// window downstream.
const char* reason_for(SiteState state) {
    switch (state) {
    case SiteState::other_frequency:
        return "it is tuned to another frequency";
    case SiteState::other_rate:
        return "it has another sample rate";
    case SiteState::silent:
        return "it sends nothing";
    case SiteState::behind:
        return "its samples are older than the other sites'";
    case SiteState::ahead:
        return "it has no samples for this time";
    default:
        return "";
    }
}

void append(std::string& list, const std::string& item) {
    list += (list.empty() ? "" : ", ") + item;
}

bool same_clock(const SiteHead& first, const SiteHead& second) {
    return !first.timeline.anchor || !second.timeline.anchor ||
           (*first.timeline.anchor - *second.timeline.anchor == 0 &&
            first.offset - first.timeline.anchor_offset ==
                second.offset - second.timeline.anchor_offset);
}

} // namespace

AlignReport::AlignReport(gr::logger_ptr logger, std::vector<std::string> names, std::size_t sites)
    : d_logger(std::move(logger)), d_names(std::move(names)), d_dropped(sites), d_logged(sites),
      d_states(sites, SiteState::used), d_state_logs(sites) {
    if (d_names.empty()) {
        for (std::size_t site = 1; site <= sites; ++site) {
            d_names.push_back(fmt::format("site {}", site));
        }
    }
    if (d_names.size() != sites || std::set(d_names.begin(), d_names.end()).size() != sites) {
        throw std::invalid_argument(
            fmt::format("names must hold {} different names, one for each site, or none", sites));
    }
}

bool AlignReport::check_for_refusal(const std::vector<SiteHead>& heads, bool starting) {
    std::string refusal;
    for (std::size_t second = 1; second < heads.size() && refusal.empty(); ++second) {
        for (std::size_t first = 0; first < second && refusal.empty(); ++first) {
            const SiteHead& one = heads[first];
            const SiteHead& other = heads[second];
            if (one.available == 0 || other.available == 0) {
                continue;
            }
            if (starting && rates_differ(one.timeline, other.timeline)) {
                refusal = fmt::format("{} has {} samples a second and {} has {}; set the radios "
                                      "alike, or resample to one rate",
                                      d_names[first], one.timeline.tagged_rate, d_names[second],
                                      other.timeline.tagged_rate);
            } else if (one.timeline.rate == 0 && !same_clock(one, other)) {
                refusal = fmt::format("{} and {} have different rx_time tags but no rx_rate tag; "
                                      "set sample_rate",
                                      d_names[first], d_names[second]);
            }
        }
    }
    if (!refusal.empty()) {
        d_logger->error("cannot align: {}", refusal);
        const std::lock_guard lock(d_mutex);
        d_refusal = refusal;
    }
    return !refusal.empty();
}

void AlignReport::count_drop(int site, int64_t samples) {
    const std::lock_guard lock(d_mutex);
    d_dropped[site] += samples;
}

void AlignReport::note_untimed(const Aligner& aligner, const std::vector<SiteHead>& heads) {
    std::string untimed;
    bool any_timed = false;
    for (int site = 0; site < int(heads.size()); ++site) {
        if (heads[site].timeline.anchor) {
            any_timed = true;
        } else if (aligner.is_awaited(site)) {
            append(untimed, d_names[site]);
        }
    }
    if (untimed.empty()) {
        return;
    }
    d_noted_untimed = true;
    if (any_timed) {
        d_logger->warn("no rx_time tags from {}; taking it to be aligned with the others", untimed);
    } else {
        d_logger->info("no rx_time tags; taking the streams to be aligned");
    }
}

void AlignReport::note_state(int site, SiteState state, const SiteHead& head,
                             const SiteHead& output) {
    const SiteState before = d_states[site];
    {
        const std::lock_guard lock(d_mutex);
        d_states[site] = state;
    }
    if (!d_state_logs[site].due()) {
        return;
    }
    if (state == SiteState::used) {
        const bool may_be_misaligned =
            !head.timeline.anchor && before != SiteState::other_frequency;
        d_logger->info("{} is back{}", d_names[site],
                       may_be_misaligned ? ", but with no rx_time tag it may be out of step" : "");
        return;
    }
    std::string figures;
    const auto time = head.time();
    const auto now = output.time();
    if (state == SiteState::other_frequency) {
        figures = fmt::format(" ({:.0f} Hz, not {:.0f} Hz)", head.timeline.frequency.value_or(0),
                              output.timeline.frequency.value_or(0));
    } else if (state == SiteState::other_rate) {
        figures =
            fmt::format(" ({}, not {})", head.timeline.tagged_rate, output.timeline.tagged_rate);
    } else if (state != SiteState::silent && time && now) {
        figures = fmt::format(" ({:+.6g} s; if this lasts, check its clock)", *time - *now);
    }
    d_logger->warn("going on without {}: {}{}", d_names[site], reason_for(state), figures);
}

void AlignReport::note_output(const Aligner& aligner, const std::vector<SiteHead>& heads) {
    if (!d_noted_untimed && heads.size() > 1) {
        note_untimed(aligner, heads);
    }
    for (int site = 0; site < int(heads.size()); ++site) {
        if (aligner.state(site) != d_states[site]) {
            note_state(site, aligner.state(site), heads[site], aligner.output());
        }
    }
    if (d_dropped != d_logged && d_drop_log.due()) {
        log_drops();
    }
}

void AlignReport::log_final_drops() {
    if (d_dropped != d_logged) {
        log_drops();
    }
}

void AlignReport::log_drops() {
    std::string counts;
    for (std::size_t site = 0; site < d_names.size(); ++site) {
        append(counts, fmt::format("{} from {}", d_dropped[site], d_names[site]));
    }
    d_logger->info("samples dropped so far to keep the sites in step: {}", counts);
    d_logged = d_dropped;
}

std::vector<uint64_t> AlignReport::dropped() const {
    const std::lock_guard lock(d_mutex);
    return d_dropped;
}

std::map<std::string, std::string> AlignReport::absent() const {
    const std::lock_guard lock(d_mutex);
    std::map<std::string, std::string> reasons;
    for (std::size_t site = 0; site < d_names.size(); ++site) {
        if (d_states[site] != SiteState::used) {
            reasons[d_names[site]] = reason_for(d_states[site]);
        }
    }
    return reasons;
}

std::string AlignReport::refusal() const {
    const std::lock_guard lock(d_mutex);
    return d_refusal;
}

} // namespace gr::directloc
