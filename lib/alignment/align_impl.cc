// SPDX-License-Identifier: GPL-3.0-or-later
#include "alignment/align_impl.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>

namespace gr::directloc {
namespace {

gr::io_signature::sptr streams_of(const std::vector<SiteChannels>& sites) {
    return gr::io_signature::make(sites.back().end(), sites.back().end(), sizeof(Sample));
}

} // namespace

align::sptr align::make(const std::vector<int>& channels, double sample_rate, double max_wait,
                        const std::vector<std::string>& names) {
    if (!(max_wait > 0)) {
        throw std::invalid_argument("max_wait must be more than 0 seconds");
    }
    return gnuradio::make_block_sptr<align_impl>(lay_out_sites(channels),
                                                 checked_sample_rate(sample_rate), max_wait, names);
}

align_impl::align_impl(std::vector<SiteChannels> sites, double sample_rate, double max_wait,
                       const std::vector<std::string>& names)
    : gr::block("align", streams_of(sites), streams_of(sites)), d_sites(std::move(sites)),
      d_max_wait(max_wait), d_wanted_rate(sample_rate), d_sample_rate(sample_rate),
      d_report(d_logger, names, d_sites.size()), d_aligner(int(d_sites.size()), max_wait),
      d_heads(d_sites.size()), d_required(d_sites.back().end()) {
    set_tag_propagation_policy(TPP_DONT);
    begin();
}

void align_impl::begin() {
    d_inputs.clear();
    for (const SiteChannels& site : d_sites) {
        d_inputs.emplace_back(TagReader(*this, d_logger, site.first, d_sample_rate));
    }
    d_aligner = Aligner(int(d_sites.size()), d_max_wait);
    d_last_tags = LastTags();
    d_started = false;
}

void align_impl::set_sample_rate(double sample_rate) {
    d_wanted_rate = checked_sample_rate(sample_rate);
}

void align_impl::set_default_sample_rate(double sample_rate) {
    d_default_rate = checked_sample_rate(sample_rate);
}

bool align_impl::stop() {
    d_report.log_final_drops();
    return true;
}

align_impl::InputState align_impl::input_state(int site) {
    InputState input_state = InputState::ready;
    for (int port = d_sites[site].first; port < d_sites[site].end(); ++port) {
        const auto reader = detail()->input(port);
        const gr::thread::scoped_lock lock(*reader->mutex());
        if (reader->items_available() == 0) {
            if (reader->done()) {
                return InputState::ended;
            }
            input_state = InputState::empty;
        }
    }
    return input_state;
}

// Chooses the ports that must have samples before the next work. The scheduler calls `forecast` of
// a blocked block four times a second, so a site that exceeds `d_max_wait` is noticed. It ends the
// block when a required port has ended, as for any other block.
void align_impl::choose_awaited_ports() {
    std::vector<InputState> input_states(d_sites.size());
    for (int site = 0; site < int(d_sites.size()); ++site) {
        input_states[site] = input_state(site);
    }
    // If no site is awaited, wait for one that has samples, or else one that may yet send some.
    const auto readiest = std::min_element(input_states.begin(), input_states.end());
    const auto now = Clock::now();
    const auto require = [&](const SiteChannels& site) {
        std::fill_n(d_required.begin() + site.first, site.count, 1);
    };
    std::fill(d_required.begin(), d_required.end(), 0);
    bool any_awaited = false;
    for (int site = 0; site < int(d_sites.size()); ++site) {
        auto& since = d_inputs[site].awaited_since;
        const bool holds_up =
            input_states[site] == InputState::empty && *readiest == InputState::ready;
        since = holds_up ? std::optional(since.value_or(now)) : std::nullopt;
        if ((since && std::chrono::duration<double>(now - *since).count() >= d_max_wait) ||
            (input_states[site] == InputState::ended && d_inputs[site].read == 0)) {
            d_aligner.mark_silent(site);
        }
        if (d_aligner.is_awaited(site)) {
            require(d_sites[site]);
            any_awaited = true;
        }
    }
    if (!any_awaited) {
        require(d_sites[readiest - input_states.begin()]);
    }
}

void align_impl::forecast(int noutput_items, gr_vector_int& required) {
    // Before it blocks, the scheduler calls this a dozen times, halving `noutput_items` each time.
    // Only the first call of such a series does the work.
    if (noutput_items >= d_last_forecast) {
        // A flowgraph that is run again counts its samples from 0.
        if (d_started && nitems_written(0) == 0) {
            begin();
        }
        d_batching.pause();
        choose_awaited_ports();
    }
    d_last_forecast = noutput_items;
    required = d_required;
}

void align_impl::read_inputs(const gr_vector_int& ninput_items) {
    const double old_rate = std::exchange(d_sample_rate, d_wanted_rate);
    for (std::size_t site = 0; site < d_sites.size(); ++site) {
        const SiteChannels& ports = d_sites[site];
        Input& input = d_inputs[site];
        if (d_sample_rate != old_rate) {
            input.reader.set_sample_rate(d_sample_rate, input.read);
        }
        input.available = *std::min_element(ninput_items.begin() + ports.first,
                                            ninput_items.begin() + ports.end());
        input.used = 0;
        input.next_tag = 0;
        get_tags_in_window(input.tags, ports.first, 0, input.available);
        input.tags = metadata_tags(std::move(input.tags), input.read - nitems_read(ports.first));
    }
}

void align_impl::read_heads() {
    double known_rate = 0;
    for (std::size_t site = 0; site < d_sites.size(); ++site) {
        Input& input = d_inputs[site];
        const uint64_t offset = input.read + input.used;
        int64_t available = input.available - input.used;
        for (; input.next_tag < input.tags.size(); ++input.next_tag) {
            const gr::tag_t& tag = input.tags[input.next_tag];
            if (tag.offset > offset) {
                available = int64_t(tag.offset - offset);
                break;
            }
            input.reader.read(tag);
        }
        d_heads[site] = {input.reader.timeline(), offset, available};
        known_rate = known_rate > 0 ? known_rate : d_heads[site].timeline.rate;
    }
    known_rate = known_rate > 0 ? known_rate : d_default_rate.load();
    for (SiteHead& head : d_heads) {
        head.timeline.rate = head.timeline.rate > 0 ? head.timeline.rate : known_rate;
    }
}

void align_impl::write_tags(uint64_t offset) {
    const TagKeys& key = keys();
    const auto tag = [&](const pmt::pmt_t& name, const pmt::pmt_t& value) {
        for (int port = 0; port < d_sites.back().end(); ++port) {
            add_item_tag(port, offset, name, value, alias_pmt());
        }
    };
    const Timeline& timeline = d_aligner.output().timeline;
    Timeline& tagged = d_last_tags.timeline;
    if (std::exchange(tagged.rate, timeline.rate) != timeline.rate) {
        tag(key.rate, pmt::from_double(timeline.rate));
    }
    if (const auto time = d_aligner.output().time(); d_aligner.take_jump() && time) {
        tag(key.time, to_pmt(*time));
    }
    if (std::exchange(tagged.frequency, timeline.frequency) != timeline.frequency &&
        timeline.frequency) {
        tag(key.frequency, pmt::from_double(*timeline.frequency));
    }
    if (std::exchange(tagged.oversampling, timeline.oversampling) != timeline.oversampling &&
        timeline.oversampling) {
        tag(key.oversampling, pmt::from_double(*timeline.oversampling));
    }

    pmt::pmt_t absent = d_inputs.front().reader.absent();
    for (const auto& [name, reason] : d_report.absent()) {
        absent = pmt::dict_add(absent, pmt::intern(name), pmt::intern(reason));
    }
    if (!pmt::equal(std::exchange(d_last_tags.absent, absent), absent)) {
        tag(key.absent, absent);
    }

    const auto delays = d_heads.front().timeline.add_site_delays(d_aligner.residual_delays());
    tagged.site_delays.resize(delays.size());
    const auto close = [&](double one, double other) {
        return std::abs(one - other) * timeline.rate < 1e-4;
    };
    if (!std::equal(delays.begin(), delays.end(), tagged.site_delays.begin(), close)) {
        tagged.site_delays = delays;
        tag(key.site_delays, to_pmt(delays));
    }
}

void align_impl::copy(int site, const gr_vector_const_void_star& inputs,
                      gr_vector_void_star& outputs, int64_t produced, int64_t count) {
    const int64_t used = d_inputs[site].used;
    std::vector<gr::tag_t> tags;
    for (int port = d_sites[site].first; port < d_sites[site].end(); ++port) {
        Sample* output = static_cast<Sample*>(outputs[port]) + produced;
        if (d_aligner.state(site) != SiteState::used) {
            std::fill_n(output, count, Sample{});
            continue;
        }
        std::copy_n(static_cast<const Sample*>(inputs[port]) + used, count, output);
        get_tags_in_window(tags, port, used, used + count);
        for (gr::tag_t& tag : tags) {
            if (!TagReader::is_metadata(tag)) {
                tag.offset += nitems_written(port) + produced - (nitems_read(port) + used);
                add_item_tag(port, tag);
            }
        }
    }
}

int align_impl::general_work(int noutput_items, gr_vector_int& ninput_items,
                             gr_vector_const_void_star& input_items,
                             gr_vector_void_star& output_items) {
    d_last_forecast = 0;
    read_inputs(ninput_items);
    const int sites = int(d_sites.size());
    int64_t produced = 0;
    for (bool moved = true; moved && produced < noutput_items;) {
        read_heads();
        if (d_report.check_for_refusal(d_heads, !d_started)) {
            return WORK_DONE;
        }
        const Aligner::Step step = d_aligner.plan(d_heads, noutput_items - produced);
        moved = step.count > 0;
        if (moved) {
            d_started = true;
            d_report.note_output(d_aligner, d_heads);
            write_tags(nitems_written(0) + produced);
        }
        for (int site = 0; site < sites; ++site) {
            if (step.count > 0) {
                copy(site, input_items, output_items, produced, step.count);
            }
            const int64_t taken = step.drop[site] + (d_aligner.is_awaited(site) ? step.count : 0);
            const int64_t kept = d_aligner.state(site) == SiteState::used ? step.count : 0;
            d_report.count_drop(site, taken - kept);
            d_inputs[site].used += taken;
            moved |= taken > 0;
        }
        d_aligner.advance(step.count);
        produced += step.count;
    }
    int64_t most_used = 0;
    for (int site = 0; site < sites; ++site) {
        most_used = std::max(most_used, d_inputs[site].used);
        d_inputs[site].read += d_inputs[site].used;
        for (int port = d_sites[site].first; port < d_sites[site].end(); ++port) {
            consume(port, int(d_inputs[site].used));
        }
    }
    d_batching.worked(most_used, produced < noutput_items);
    return int(produced);
}

} // namespace gr::directloc
