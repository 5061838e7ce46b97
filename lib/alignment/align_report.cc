// SPDX-License-Identifier: GPL-3.0-or-later
#include "alignment/align_report.h"

#include <spdlog/fmt/fmt.h>

#include <set>
#include <stdexcept>

namespace gr::directloc {
namespace {

// Without figures, because a change of this text starts a new window.
const char* reason_for(Standing standing) {
    switch (standing) {
    case Standing::other_frequency:
        return "it is tuned to another frequency";
    case Standing::other_rate:
        return "it has another sample rate";
    case Standing::silent:
        return "it sends nothing";
    case Standing::behind:
        return "its samples are older than the other sites'";
    case Standing::ahead:
        return "it has no samples for this time";
    default:
        return "";
    }
}

void append(std::string& list, const std::string& item) {
    list += (list.empty() ? "" : ", ") + item;
}

bool same_clock(const SiteHead& first, const SiteHead& second) {
    return !first.line.anchor || !second.line.anchor ||
           (*first.line.anchor - *second.line.anchor == 0 &&
            first.offset - first.line.anchor_offset == second.offset - second.line.anchor_offset);
}

} // namespace

AlignReport::AlignReport(gr::logger_ptr logger, std::vector<std::string> names, std::size_t sites)
    : d_logger(std::move(logger)), d_names(std::move(names)), d_dropped(sites), d_logged(sites),
      d_standings(sites, Standing::used), d_standing_logs(sites) {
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

bool AlignReport::refuse(const std::vector<SiteHead>& heads, bool starting) {
    std::string refusal;
    for (std::size_t second = 1; second < heads.size() && refusal.empty(); ++second) {
        for (std::size_t first = 0; first < second && refusal.empty(); ++first) {
            const SiteHead& one = heads[first];
            const SiteHead& other = heads[second];
            if (one.available == 0 || other.available == 0) {
                continue;
            }
            if (starting && rates_differ(one.line, other.line)) {
                refusal = fmt::format("{} has {} samples a second and {} has {}; set the radios "
                                      "alike, or resample to one rate",
                                      d_names[first], one.line.tagged_rate, d_names[second],
                                      other.line.tagged_rate);
            } else if (one.line.rate == 0 && !same_clock(one, other)) {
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
        if (heads[site].line.anchor) {
            any_timed = true;
        } else if (aligner.in_step(site)) {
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

void AlignReport::note_standing(int site, Standing standing, const SiteHead& head,
                                const SiteHead& output) {
    const Standing before = d_standings[site];
    {
        const std::lock_guard lock(d_mutex);
        d_standings[site] = standing;
    }
    if (!d_standing_logs[site].due()) {
        return;
    }
    if (standing == Standing::used) {
        const bool adrift = !head.line.anchor && before != Standing::other_frequency;
        d_logger->info("{} is back{}", d_names[site],
                       adrift ? ", but with no rx_time tag it may be out of step" : "");
        return;
    }
    std::string figures;
    const auto time = head.time();
    const auto now = output.time();
    if (standing == Standing::other_frequency) {
        figures = fmt::format(" ({:.0f} Hz, not {:.0f} Hz)", head.line.frequency.value_or(0),
                              output.line.frequency.value_or(0));
    } else if (standing == Standing::other_rate) {
        figures = fmt::format(" ({}, not {})", head.line.tagged_rate, output.line.tagged_rate);
    } else if (standing != Standing::silent && time && now) {
        figures = fmt::format(" ({:+.6g} s; if this lasts, check its clock)", *time - *now);
    }
    d_logger->warn("going on without {}: {}{}", d_names[site], reason_for(standing), figures);
}

void AlignReport::note_output(const Aligner& aligner, const std::vector<SiteHead>& heads) {
    if (!d_noted_untimed && heads.size() > 1) {
        note_untimed(aligner, heads);
    }
    for (int site = 0; site < int(heads.size()); ++site) {
        if (aligner.standing(site) != d_standings[site]) {
            note_standing(site, aligner.standing(site), heads[site], aligner.output());
        }
    }
    if (d_dropped != d_logged && d_drop_log.due()) {
        log_drops();
    }
}

void AlignReport::sum_up() {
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
        if (d_standings[site] != Standing::used) {
            reasons[d_names[site]] = reason_for(d_standings[site]);
        }
    }
    return reasons;
}

std::string AlignReport::refusal() const {
    const std::lock_guard lock(d_mutex);
    return d_refusal;
}

} // namespace gr::directloc
