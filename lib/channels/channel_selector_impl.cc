// SPDX-License-Identifier: GPL-3.0-or-later
#include "channels/channel_filter.h"
#include "covariance/clipping_meter.h"
#include "streams/batching.h"
#include "streams/tags.h"

#include <gnuradio/directloc/channel_selector.h>
#include <gnuradio/io_signature.h>
#include <spdlog/fmt/fmt.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <utility>

namespace gr::directloc {
namespace {

// Limits on the channel's bandwidth, as fractions of the output's or the input's sample rate.
constexpr double max_output_fraction = 1 / (1 + channel_filter::transition);
constexpr double min_input_fraction = 1e-4;
constexpr double min_output_fraction = 0.005;

/// The GNU Radio side of `channel_selector`: it follows the tags, retunes `channel_filter`, and
/// tags the outputs with their new time, rate and frequency.
class channel_selector_impl : public channel_selector {
public:
    channel_selector_impl(int channels, double sample_rate, int decimation, double frequency,
                          double offset, double bandwidth, double center_frequency)
        : block("channel_selector", io_signature::make(channels, channels, sizeof(gr_complex)),
                io_signature::make(channels, channels, sizeof(gr_complex))),
          d_decimation(decimation), d_relative_bandwidth(bandwidth / sample_rate),
          d_filter(d_relative_bandwidth, decimation), d_clipping(channels, sample_rate),
          d_frequency(frequency), d_wanted_offset(offset), d_center_frequency(center_frequency),
          d_rate(sample_rate) {
        for (int channel = 0; channel < channels; channel++) {
            d_inputs.push_back({TagReader(*this, d_logger, channel, 0), std::nullopt});
        }
        set_history(2 * d_filter.delay() + 1);
        set_tag_propagation_policy(TPP_DONT);
        if (const auto wanted = wanted_offset(); wanted && !fits(*wanted)) {
            throw std::invalid_argument(outside_band(*wanted));
        }
    }

    void set_frequency(double frequency) override {
        const std::lock_guard lock(d_settings);
        d_retuned |= std::exchange(d_frequency, frequency) != frequency;
    }

    void set_offset(double offset) override {
        const std::lock_guard lock(d_settings);
        d_retuned |= std::exchange(d_wanted_offset, offset) != offset;
    }

    void set_center_frequency(double center_frequency) override {
        const std::lock_guard lock(d_settings);
        if (center_frequency > 0 && center_frequency != d_center_frequency) {
            d_center_frequency = center_frequency;
            for (input& each : d_inputs) {
                each.center_frequency.reset();
            }
            d_tagged_centre.reset();
            d_retuned = true;
        }
    }

    double oversampling() const override { return d_filter.oversampling(); }

    bool start() override {
        d_pending.clear();
        d_retuned = true;
        return true;
    }

    void forecast(int /*outputs*/, gr_vector_int& required) override {
        d_batching.pause();
        std::fill(required.begin(), required.end(), d_decimation + history() - 1);
    }

    int general_work(int space, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override {
        const std::lock_guard lock(d_settings);
        const int overlap = history() - 1;
        const int fresh = *std::min_element(available.begin(), available.end()) - overlap;
        // GNU Radio fills the history with zeros at first. Skipping them avoids a start-up
        // transient.
        if (nitems_read(0) < uint64_t(overlap)) {
            const int passed = std::min<int>(fresh, overlap - nitems_read(0));
            keep_tags(passed);
            consume_each(passed);
            return 0;
        }
        const int count = std::min(space, fresh / d_decimation);
        if (count <= 0) {
            return 0;
        }
        keep_tags(count * d_decimation);
        const uint64_t first = nitems_written(0);
        if (d_retuned) {
            d_pending[first];
        }
        // A tag may retune the filter, so it runs from one tag to the next.
        for (int done = 0; done < count;) {
            if (const auto next = d_pending.begin();
                next != d_pending.end() && next->first == first + done) {
                follow_tags(next->first, next->second);
                d_pending.erase(next);
            }
            const int until = d_pending.empty()
                                  ? count
                                  : std::min<uint64_t>(count, d_pending.begin()->first - first);
            d_filter.apply(inputs, outputs, done, until - done);
            done = until;
        }
        tag_clipping(inputs, int64_t(count) * d_decimation, first);
        consume_each(count * d_decimation);
        d_batching.worked(int64_t(count) * d_decimation, count < space);
        return count;
    }

private:
    struct input {
        TagReader tags;
        // This input's rx_freq. It is kept apart from `tags`, since set_center_frequency clears it.
        std::optional<double> center_frequency;
    };
    using tags_by_channel = std::map<int, std::vector<tag_t>>;

    // The centre frequency of an input with no rx_freq tag. The block's `center_frequency` is used
    // only while no input has such a tag, so that it cannot contradict one.
    std::optional<double> untagged_centre() const {
        return d_center_frequency > 0 && !d_tagged_centre ? std::optional(d_center_frequency)
                                                          : std::nullopt;
    }

    std::optional<double> wanted_offset() const {
        if (d_frequency <= 0) {
            return d_wanted_offset;
        }
        const auto centre = d_tagged_centre ? d_tagged_centre : untagged_centre();
        return centre ? std::optional(d_frequency - *centre) : std::nullopt;
    }

    double widest_offset() const { return d_rate * (1 - d_relative_bandwidth) / 2; }
    bool fits(double offset) const { return std::abs(offset) <= widest_offset(); }

    std::string outside_band(double offset) const {
        return fmt::format("a channel {:.0f} Hz from the radio's frequency is outside the radio's "
                           "band; choose one within {:.0f} Hz of it, or retune the radio",
                           offset, widest_offset());
    }

    // Tunes the filter to the wanted offset. If that is unknown or out of band, it warns and keeps
    // the last one.
    void tune() {
        const double half_width =
            d_rate * d_relative_bandwidth * (1 + channel_filter::transition) / 2;
        std::string warning;
        if (const auto wanted = wanted_offset(); !wanted) {
            warning = "the input has no rx_freq tag, so the channel cannot be found; "
                      "give the radio's frequency too";
        } else if (!fits(*wanted)) {
            warning = outside_band(*wanted);
        } else if (d_offset = *wanted; std::abs(d_offset) < half_width) {
            warning = fmt::format("the channel holds the radio's DC spike, which looks like a "
                                  "transmitter; tune the radio at least {:.0f} Hz aside",
                                  half_width);
        }
        if (std::exchange(d_warning, warning) != warning && !warning.empty()) {
            d_logger->warn("{}", warning);
        }
        d_filter.tune(d_offset / d_rate);
    }

    uint64_t centre_of(uint64_t output) const { return output * d_decimation + d_filter.delay(); }

    //! Keeps each tag of the next samples for the first output centred on or after it.
    void keep_tags(int count) {
        std::vector<tag_t> tags;
        for (size_t channel = 0; channel < d_inputs.size(); channel++) {
            get_tags_in_window(tags, channel, 0, count);
            for (const tag_t& tag : tags) {
                const uint64_t past_first = std::max(tag.offset, centre_of(0)) - centre_of(0);
                d_pending[(past_first + d_decimation - 1) / d_decimation][channel].push_back(tag);
            }
        }
    }

    // Filtered samples no longer show that they were clipped, so a tag says it.
    void tag_clipping(const gr_vector_const_void_star& inputs, int64_t count, uint64_t output) {
        std::vector<const gr_complex*> rows(inputs.size());
        std::transform(inputs.begin(), inputs.end(), rows.begin(),
                       [](const void* row) { return static_cast<const gr_complex*>(row); });
        d_clipping.add(rows.data(), 0, count);
        for (const int channel : d_clipping.take(0)) {
            add_item_tag(channel, output, keys().overdrive, pmt::PMT_T, alias_pmt());
        }
    }

    void follow_tags(uint64_t output, const tags_by_channel& tags) {
        bool changed = std::exchange(d_retuned, false);
        for (const auto& [channel, arrived] : tags) {
            input& from = d_inputs[channel];
            const Timeline& timeline = from.tags.timeline();
            bool timed = false;
            for (const tag_t& tag : arrived) {
                if (tag.key != keys().time && tag.key != keys().rate &&
                    tag.key != keys().frequency && tag.key != keys().oversampling) {
                    add_item_tag(channel, output, tag.key, tag.value, tag.srcid);
                    continue;
                }
                const bool is_changed = from.tags.read(tag);
                timed |= tag.key == keys().time;
                changed |= is_changed && tag.key != keys().time;
                if (is_changed && tag.key == keys().frequency) {
                    from.center_frequency = d_tagged_centre = timeline.frequency;
                }
            }
            follow_rate(timeline.rate);
            if (timed && timeline.anchor) {
                const double lag = (centre_of(output) - timeline.anchor_offset) / rate_of(from);
                add_item_tag(channel, output, keys().time, to_pmt(*timeline.anchor + lag),
                             alias_pmt());
            }
        }
        if (changed) {
            tune();
            for (size_t channel = 0; channel < d_inputs.size(); channel++) {
                write_settings(channel, output);
            }
        }
    }

    void follow_rate(double tagged) {
        if (tagged <= 0) {
            return;
        }
        if (std::abs(tagged / d_rate - 1) > 1e-3 && !std::exchange(d_rate_warned, true)) {
            d_logger->warn("the input has {} samples a second but the block is set to {}; "
                           "following the input, but set the sample rate to match",
                           tagged, d_rate);
        }
        d_rate = tagged;
    }

    double rate_of(const input& from) const {
        return from.tags.timeline().rate > 0 ? from.tags.timeline().rate : d_rate;
    }

    void write_settings(int channel, uint64_t output) {
        const input& from = d_inputs[channel];
        const auto write = [&](const pmt::pmt_t& key, double value) {
            add_item_tag(channel, output, key, pmt::from_double(value), alias_pmt());
        };
        write(keys().rate, rate_of(from) / d_decimation);
        const double inherited = from.tags.timeline().oversampling.value_or(1) / d_decimation;
        write(keys().oversampling, std::max(oversampling(), inherited));
        if (const auto centre = from.center_frequency ? from.center_frequency : untagged_centre()) {
            write(keys().frequency, *centre + d_offset);
        }
    }

    const int d_decimation;
    const double d_relative_bandwidth;
    channel_filter d_filter;
    ClippingMeter d_clipping;
    Batching d_batching{*this};

    std::mutex d_settings;
    double d_frequency;
    double d_wanted_offset;
    double d_center_frequency;
    bool d_retuned = true;

    double d_rate;
    double d_offset = 0;
    std::optional<double> d_tagged_centre;
    std::string d_warning;
    bool d_rate_warned = false;
    std::vector<input> d_inputs;
    std::map<uint64_t, tags_by_channel> d_pending;
};

} // namespace

channel_selector::sptr channel_selector::make(int channels, double sample_rate, int decimation,
                                              double frequency, double offset, double bandwidth,
                                              double center_frequency) {
    if (channels < 1 || decimation < 1 || !(sample_rate > 0) || !std::isfinite(sample_rate)) {
        throw std::invalid_argument("channels, sample rate and decimation must all be above 0");
    }
    if (frequency < 0 || (frequency > 0 && offset != 0)) {
        throw std::invalid_argument(
            "give the channel's frequency or its offset, and leave the other at 0");
    }
    const double output_rate = sample_rate / decimation;
    const double widest = max_output_fraction * output_rate;
    const double narrowest =
        std::max(min_input_fraction * sample_rate, min_output_fraction * output_rate);
    bandwidth = bandwidth == 0 ? widest : bandwidth;
    if (!(bandwidth > 0 && bandwidth <= output_rate)) {
        throw std::invalid_argument(
            fmt::format("a bandwidth of {} Hz does not fit the output's {} samples a second; "
                        "lower the bandwidth or the decimation",
                        bandwidth, output_rate));
    }
    if (bandwidth < narrowest) {
        throw std::invalid_argument(fmt::format(
            "a bandwidth of {} Hz is below the {} Hz that this block can make at these rates; {}",
            bandwidth, narrowest,
            bandwidth < min_input_fraction * sample_rate ? "use two such blocks in a row"
                                                         : "raise the decimation"));
    }
    return gnuradio::make_block_sptr<channel_selector_impl>(
        channels, sample_rate, decimation, frequency, offset, std::min(bandwidth, widest),
        center_frequency);
}

} // namespace gr::directloc
