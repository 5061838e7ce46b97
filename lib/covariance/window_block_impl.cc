// SPDX-License-Identifier: GPL-3.0-or-later
#include "covariance/window_block_impl.h"

#include <spdlog/fmt/fmt.h>
#include <unistd.h>

#include <algorithm>
#include <numeric>
#include <stdexcept>

namespace gr::directloc {
namespace {

/// The first input's timeline that `has` a property, so that tags on any one channel are enough.
template <typename Has>
const Timeline& first_with(const std::vector<TagReader>& readers, const Has& has) {
    const auto found = std::find_if(readers.begin(), readers.end(),
                                    [&](const auto& reader) { return has(reader.timeline()); });
    return (found == readers.end() ? readers.front() : *found).timeline();
}

std::optional<double> frequency_of(const std::vector<TagReader>& readers) {
    return first_with(readers, [](const Timeline& line) { return line.frequency; }).frequency;
}

} // namespace

window_block_impl::window_block_impl(int channels, std::unique_ptr<WindowProcessor> windows,
                                     const WindowSettings& settings)
    : d_wanted(settings), d_settings(settings), d_processor(std::move(windows)),
      d_average(channels), d_clipping(channels, 0), d_inputs(channels) {
    change_settings([](WindowSettings&) {});
    for (int port = 0; port < channels; ++port) {
        d_readers.emplace_back(*this, d_logger, port, settings.sample_rate);
    }
    set_tag_propagation_policy(TPP_DONT);
    // GNU Radio would round the buffer up to whole pages anyway, but with a warning.
    const int page = int(sysconf(_SC_PAGESIZE));
    set_min_output_buffer(
        0, std::max(4, page / std::gcd(page, int(output_signature()->sizeof_stream_item(0)))));
}

template <typename Change>
void window_block_impl::change_settings(const Change& change) {
    const std::lock_guard lock(d_mutex);
    WindowSettings settings = d_wanted;
    change(settings);
    const WindowShape& shape = settings.shape;
    if (shape.snapshots < 1) {
        throw std::invalid_argument(
            fmt::format("snapshots must be at least 1, not {}", shape.snapshots));
    }
    if (shape.overlap < 0 || shape.overlap >= shape.snapshots) {
        throw std::invalid_argument(
            fmt::format("overlap must be from 0 to {} samples, one less than the window, not {}",
                        shape.snapshots - 1, shape.overlap));
    }
    if (!(settings.averaging >= 0 && settings.averaging < 1)) {
        throw std::invalid_argument(
            fmt::format("averaging is the weight of the past, from 0 (none) to below 1, not {}",
                        settings.averaging));
    }
    checked_sample_rate(settings.sample_rate);
    d_processor->check(shape);
    d_wanted = settings;
}

void window_block_impl::set_window(int64_t snapshots, int64_t overlap) {
    change_settings([&](WindowSettings& settings) {
        settings.shape.snapshots = snapshots;
        settings.shape.overlap = overlap;
    });
}

void window_block_impl::set_snapshots(int64_t snapshots) {
    change_settings([&](WindowSettings& settings) { settings.shape.snapshots = snapshots; });
}

void window_block_impl::set_overlap(int64_t overlap) {
    change_settings([&](WindowSettings& settings) { settings.shape.overlap = overlap; });
}

void window_block_impl::set_averaging(double averaging) {
    change_settings([&](WindowSettings& settings) { settings.averaging = averaging; });
}

void window_block_impl::set_remove_mean(bool remove_mean) {
    change_settings([&](WindowSettings& settings) { settings.shape.remove_mean = remove_mean; });
}

void window_block_impl::set_sample_rate(double sample_rate) {
    change_settings([&](WindowSettings& settings) { settings.sample_rate = sample_rate; });
}

void window_block_impl::set_default_sample_rate(double sample_rate) {
    d_default_rate = checked_sample_rate(sample_rate);
}

double window_block_impl::rate() const {
    const Timeline& line = first_with(d_readers, [](const Timeline& own) { return own.rate > 0; });
    return line.rate > 0 ? line.rate : d_default_rate.load();
}

void window_block_impl::adopt_settings() {
    const WindowSettings before = d_settings;
    {
        const std::lock_guard lock(d_mutex);
        d_settings = d_wanted;
    }
    // A flowgraph that is run again counts its samples from 0.
    const bool rerun = nitems_read(0) != d_position;
    for (int port = 0; port < int(d_readers.size()); ++port) {
        if (rerun) {
            d_readers[port] = TagReader(*this, d_logger, port, d_settings.sample_rate);
        } else if (d_settings.sample_rate != before.sample_rate) {
            d_readers[port].set_sample_rate(d_settings.sample_rate, d_position);
        }
    }
    d_position = nitems_read(0);
    if (rerun || d_position == 0 || !(d_settings.shape == before.shape) ||
        d_settings.sample_rate != before.sample_rate) {
        restart();
    }
}

void window_block_impl::forecast(int /*noutput_items*/, gr_vector_int& required) {
    d_batching.pause();
    std::fill(required.begin(), required.end(), 1);
}

std::vector<window_block_impl::PortTag> window_block_impl::tags_within(int count) {
    std::vector<PortTag> found;
    for (int port = 0; port < int(d_readers.size()); ++port) {
        std::vector<gr::tag_t> tags;
        get_tags_in_window(tags, port, 0, count);
        const uint64_t shift = d_position - nitems_read(port);
        for (gr::tag_t tag : tags) {
            if (tag.key == keys().overdrive) {
                tag.offset += shift;
                found.push_back({port, tag});
            }
        }
        for (const auto& tag : metadata_tags(std::move(tags), shift)) {
            found.push_back({port, tag});
        }
    }
    std::stable_sort(found.begin(), found.end(), [](const PortTag& left, const PortTag& right) {
        return left.tag.offset < right.tag.offset;
    });
    return found;
}

std::string window_block_impl::input_error() const {
    const auto frequency = frequency_of(d_readers);
    for (std::size_t port = 0; port < d_readers.size(); ++port) {
        const Timeline& line = d_readers[port].timeline();
        if (frequency && line.frequency && !same_frequency(*frequency, *line.frequency)) {
            return fmt::format("input {} is tuned to {:.0f} Hz and an earlier one to {:.0f} Hz; "
                               "tune all alike",
                               port, *line.frequency, *frequency);
        }
        if (line.rate > 0 && !same_rate(rate(), line.rate)) {
            return fmt::format("input {} has {} samples a second and an earlier one {}; resample "
                               "to one rate",
                               port, line.rate, rate());
        }
    }
    return d_processor->rate_error(rate());
}

void window_block_impl::restart() {
    d_unused = 0;
    d_average.restart();
    d_clipping = ClippingMeter(d_clipping.channels(), rate());
    d_input_error = input_error();
    if (d_input_error.empty()) {
        d_processor->restart(d_settings.shape, rate());
    }
}

void window_block_impl::note_discontinuity(uint64_t offset) {
    d_dropped += d_unused;
    if (d_unused > 0 && d_discontinuity_log.due()) {
        d_logger->info("a retune or a gap at sample {} starts a new window; {} samples dropped so "
                       "far{}",
                       offset, d_dropped.load(),
                       rate() > 0 ? ""
                                  : ". Without a rate, every rx_time tag counts as a "
                                    "gap; set sample_rate");
    }
    restart();
}

void window_block_impl::emit(Sample* vector, uint64_t item, uint64_t window_end) {
    WindowResult window = d_processor->take(d_settings.averaging > 0);
    d_average.apply(window, d_settings.shape, d_settings.averaging);
    std::copy(window.matrices.begin(), window.matrices.end(), vector);
    d_unused = 0;

    const TagKeys& key = keys();
    const auto tag = [&](const pmt::pmt_t& name, const pmt::pmt_t& value) {
        add_item_tag(0, item, name, value, alias_pmt());
    };
    const uint64_t start = window_end - d_settings.shape.snapshots;
    tag(key.snapshots, pmt::from_long(window.snapshots));
    tag(key.window_start, pmt::from_uint64(start));
    tag(key.window_length, pmt::from_long(d_settings.shape.snapshots));
    Timeline clock = first_with(d_readers, [](const Timeline& line) { return line.anchor; });
    clock.rate = rate();
    if (const auto time = clock.time_at(start)) {
        tag(key.time, to_pmt(*time));
    }
    if (clock.rate > 0) {
        tag(key.rate, pmt::from_double(clock.rate));
    }
    if (const auto frequency = frequency_of(d_readers)) {
        tag(key.frequency, pmt::from_double(*frequency));
    }
    const auto has_oversampling = [](const Timeline& line) { return line.oversampling; };
    if (const auto oversampling = first_with(d_readers, has_oversampling).oversampling) {
        tag(key.oversampling, pmt::from_double(*oversampling));
    }
    if (!pmt::is_null(d_readers.front().absent())) {
        tag(key.absent, d_readers.front().absent());
    }
    if (const std::vector<int> clipped = d_clipping.take(); !clipped.empty()) {
        tag(key.clipped, to_pmt(std::vector<double>(clipped.begin(), clipped.end())));
    }
    if (!window.site_delays.empty()) {
        tag(key.site_delays,
            to_pmt(d_readers.front().timeline().add_site_delays(window.site_delays)));
    }
    if (!window.frequency_offsets.empty()) {
        tag(key.frequency_offsets, to_pmt(window.frequency_offsets));
    }
}

int window_block_impl::general_work(int noutput_items, gr_vector_int& ninput_items,
                                    gr_vector_const_void_star& input_items,
                                    gr_vector_void_star& output_items) {
    adopt_settings();
    for (std::size_t port = 0; port < d_inputs.size(); ++port) {
        d_inputs[port] = static_cast<const Sample*>(input_items[port]);
    }
    auto* output = static_cast<Sample*>(output_items[0]);
    const std::size_t vector_length = output_signature()->sizeof_stream_item(0) / sizeof(Sample);
    const int available = *std::min_element(ninput_items.begin(), ninput_items.end());
    const auto tags = tags_within(available);

    auto next = tags.begin();
    int64_t used = 0;
    int produced = 0;
    while (used < available && produced < noutput_items) {
        bool is_discontinuous = false;
        std::vector<int> overdriven;
        for (; next != tags.end() && next->tag.offset <= d_position + used; ++next) {
            if (next->tag.key == keys().overdrive) {
                overdriven.push_back(next->port);
            } else {
                is_discontinuous |= d_readers[next->port].read(next->tag, rate());
            }
        }
        if (is_discontinuous) {
            note_discontinuity(d_position + used);
        }
        for (const int port : overdriven) {
            d_clipping.mark(port);
        }
        const int64_t end = next == tags.end() ? available : int64_t(next->tag.offset - d_position);
        if (!d_input_error.empty()) {
            if (d_input_error != d_logged_error && d_error_log.due()) {
                d_logger->warn("dropping samples: {}", d_input_error);
                d_logged_error = d_input_error;
            }
            d_dropped += end - used;
            used = end;
            continue;
        }
        const int64_t count = std::min(end - used, d_processor->missing());
        d_processor->add(d_inputs.data(), used, count);
        d_clipping.add(d_inputs.data(), used, count);
        used += count;
        d_unused += count;
        if (d_processor->missing() == 0) {
            emit(output + produced * vector_length, nitems_written(0) + produced,
                 d_position + used);
            ++produced;
        }
    }
    d_position += used;
    consume_each(int(used));
    d_batching.worked(used, used == available);
    return produced;
}

} // namespace gr::directloc
