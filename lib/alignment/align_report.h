// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "alignment/aligner.h"
#include "streams/occasional.h"

#include <gnuradio/logger.h>

#include <map>
#include <mutex>

namespace gr::directloc {

/// All that `align` tells its user. The const methods may be called from any thread.
class AlignReport {
public:
    /// Throws std::invalid_argument unless there is one distinct name for each site, or none.
    AlignReport(gr::logger_ptr logger, std::vector<std::string> names, std::size_t sites);

    /// Logs and keeps the reason if these sites cannot be aligned at all.
    bool refuse(const std::vector<SiteHead>& heads, bool starting);
    void count_drop(int site, int64_t samples);
    /// Called as samples go out, to log what has changed since the last ones.
    void note_output(const Aligner& aligner, const std::vector<SiteHead>& heads);
    void sum_up();

    std::vector<uint64_t> dropped() const;
    std::map<std::string, std::string> absent() const;
    std::string refusal() const;

private:
    void note_untimed(const Aligner& aligner, const std::vector<SiteHead>& heads);
    void note_standing(int site, Standing standing, const SiteHead& head, const SiteHead& output);
    void log_drops();

    gr::logger_ptr d_logger;
    std::vector<std::string> d_names;
    mutable std::mutex d_mutex;
    std::vector<uint64_t> d_dropped;
    std::vector<uint64_t> d_logged;
    std::vector<Standing> d_standings;
    std::string d_refusal;
    bool d_noted_untimed = false;
    Occasional d_drop_log;
    std::vector<Occasional> d_standing_logs;
};

} // namespace gr::directloc
