// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "alignment/aligner.h"
#include "streams/log_limiter.h"

#include <gnuradio/logger.h>

#include <map>
#include <mutex>

namespace gr::directloc {

/// The log messages and counters of the `align` block. The const methods may be called from any
/// thread.
class AlignReport {
public:
    /// Throws std::invalid_argument unless there is one distinct name for each site, or none.
    AlignReport(gr::logger_ptr logger, std::vector<std::string> names, std::size_t sites);

    /// Returns true, and logs and keeps the reason, if these sites cannot be aligned at all.
    bool check_for_refusal(const std::vector<SiteHead>& heads, bool starting);
    void count_drop(int site, int64_t samples);
    /// Called as samples go out, to log what has changed since the last ones.
    void note_output(const Aligner& aligner, const std::vector<SiteHead>& heads);
    void log_final_drops();

    std::vector<uint64_t> dropped() const;
    std::map<std::string, std::string> absent() const;
    std::string refusal() const;

private:
    void note_untimed(const Aligner& aligner, const std::vector<SiteHead>& heads);
    void note_state(int site, SiteState state, const SiteHead& head, const SiteHead& output);
    void log_drops();

    gr::logger_ptr d_logger;
    std::vector<std::string> d_names;
    mutable std::mutex d_mutex;
    std::vector<uint64_t> d_dropped;
    std::vector<uint64_t> d_logged;
    std::vector<SiteState> d_states;
    std::string d_refusal;
    bool d_noted_untimed = false;
    LogLimiter d_drop_log;
    std::vector<LogLimiter> d_state_logs;
};

} // namespace gr::directloc
