// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "alignment/align_report.h"
#include "streams/batching.h"
#include "streams/sites.h"
#include "streams/tags.h"

#include <gnuradio/directloc/align.h>

#include <atomic>

namespace gr::directloc {

/// The GNU Radio side of `align`: it reads tags, copies samples and waits for inputs. `Aligner`
/// makes the decisions, and `AlignReport` logs them.
class align_impl : public align {
public:
    align_impl(std::vector<SiteChannels> sites, double sample_rate, double max_wait,
               const std::vector<std::string>& names);

    void set_sample_rate(double sample_rate) override;
    void set_default_sample_rate(double sample_rate) override;
    std::vector<uint64_t> dropped() const override { return d_report.dropped(); }
    std::map<std::string, std::string> absent() const override { return d_report.absent(); }
    std::string refusal() const override { return d_report.refusal(); }

    bool stop() override;
    void forecast(int noutput_items, gr_vector_int& required) override;
    int general_work(int noutput_items, gr_vector_int& ninput_items,
                     gr_vector_const_void_star& input_items,
                     gr_vector_void_star& output_items) override;

private:
    using Clock = std::chrono::steady_clock;
    enum class InputState : uint8_t { ready, empty, ended };

    /// The state of reading one site's ports.
    struct Input {
        explicit Input(TagReader reader) : reader(std::move(reader)) {}

        TagReader reader;
        std::optional<Clock::time_point> awaited_since;
        uint64_t read = 0; // samples of one channel consumed before this call of general_work
        // These hold within one call of general_work:
        int64_t available = 0;
        int64_t used = 0;
        std::vector<gr::tag_t> tags;
        std::size_t next_tag = 0;
    };

    /// The values that the output's tags last gave.
    struct LastTags {
        Timeline timeline;
        pmt::pmt_t absent = pmt::make_dict();
    };

    void begin();
    InputState input_state(int site);
    void choose_awaited_ports();
    void read_inputs(const gr_vector_int& ninput_items);
    void read_heads();
    void write_tags(uint64_t offset);
    void copy(int site, const gr_vector_const_void_star& inputs, gr_vector_void_star& outputs,
              int64_t produced, int64_t count);

    std::vector<SiteChannels> d_sites;
    double d_max_wait;
    std::atomic<double> d_wanted_rate;
    std::atomic<double> d_default_rate = 0;
    double d_sample_rate;
    AlignReport d_report;
    Aligner d_aligner;
    std::vector<Input> d_inputs;
    std::vector<SiteHead> d_heads;
    LastTags d_last_tags;
    Batching d_batching{*this};
    bool d_started = false;
    gr_vector_int d_required;
    int d_last_forecast = 0;
};

} // namespace gr::directloc
