// SPDX-License-Identifier: GPL-3.0-or-later
#include "streams/tags.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <array>
#include <functional>
#include <stdexcept>
#include <utility>

namespace gr::directloc {
namespace {

std::optional<double> number_in(const pmt::pmt_t& value) {
    if (pmt::is_uint64(value)) {
        return double(pmt::to_uint64(value));
    }
    if ((pmt::is_real(value) || pmt::is_integer(value)) && std::isfinite(pmt::to_double(value))) {
        return pmt::to_double(value);
    }
    return std::nullopt;
}

// UHD's form is a tuple of whole seconds and fraction. Others write a pair, or plain seconds.
std::optional<Time> time_in(const pmt::pmt_t& value) {
    std::optional<double> seconds = number_in(value);
    std::optional<double> fraction = 0.0;
    if (pmt::is_tuple(value) && pmt::length(value) == 2) {
        seconds = number_in(pmt::tuple_ref(value, 0));
        fraction = number_in(pmt::tuple_ref(value, 1));
    } else if (pmt::is_pair(value)) {
        seconds = number_in(pmt::car(value));
        fraction = number_in(pmt::cdr(value));
    }
    constexpr double latest = 1e15;
    if (!seconds || !fraction || *seconds + *fraction < 0 ||
        std::abs(*seconds) + std::abs(*fraction) > latest) {
        return std::nullopt;
    }
    return Time{} + *seconds + *fraction;
}

bool resamples(const gr::block& block) {
    // By name, because a block that deinterleaves channels also has a relative rate.
    static const std::array words{"filter",       "resampler",   "decimator",
                                  "interpolator", "channelizer", "integrate"};
    const std::string name = block.name();
    return std::any_of(words.begin(), words.end(),
                       [&](const char* word) { return name.find(word) != std::string::npos; });
}

// GNU Radio's filters move an rx_rate tag but leave its value. This follows the stream back to the
// block that wrote the tag and returns the factor by which the rate has changed since, or 0 if
// that cannot be known.
double rate_change_upstream(const gr::block& reader, int port, const gr::tag_t& tag) {
    double change = 1;
    for (auto detail = reader.detail(); detail && port < detail->ninputs();) {
        const auto buffer = detail->input(port)->buffer();
        const auto writer = buffer->link();
        detail = writer->detail();
        if (!detail) {
            break;
        }
        if (writer->name() == "keep_one_in_n") {
            return 0;
        }
        if (resamples(*writer)) {
            change *= writer->relative_rate();
        } else if (writer->tag_propagation_policy() == gr::block::TPP_DONT ||
                   pmt::eq(tag.srcid, writer->alias_pmt())) {
            break;
        }
        port = 0;
        for (int output = 0; output < std::min(detail->noutputs(), detail->ninputs()); ++output) {
            if (detail->output(output) == buffer) {
                port = output;
            }
        }
    }
    return change;
}

template <typename Value>
bool replace(Value& stored, const Value& fresh) {
    const bool changed = stored != fresh;
    stored = fresh;
    return changed;
}

} // namespace

const TagKeys& keys() {
    static const TagKeys interned;
    return interned;
}

pmt::pmt_t to_pmt(const Time& time) {
    return pmt::make_tuple(pmt::from_uint64(std::max<int64_t>(time.seconds, 0)),
                           pmt::from_double(time.fraction));
}

pmt::pmt_t to_pmt(const std::vector<double>& values) {
    return pmt::init_f64vector(values.size(), values);
}

double checked_sample_rate(double sample_rate) {
    if (!std::isfinite(sample_rate) || sample_rate < 0) {
        throw std::invalid_argument("sample_rate must be positive, or 0 to take it from the tags");
    }
    return sample_rate;
}

std::vector<gr::tag_t> metadata_tags(std::vector<gr::tag_t> tags, uint64_t shift) {
    tags.erase(std::remove_if(tags.begin(), tags.end(), std::not_fn(TagReader::is_metadata)),
               tags.end());
    for (gr::tag_t& tag : tags) {
        tag.offset += shift;
    }
    std::stable_sort(tags.begin(), tags.end(), [](const gr::tag_t& one, const gr::tag_t& other) {
        return one.offset < other.offset;
    });
    return tags;
}

TagReader::TagReader(gr::block& block, gr::logger_ptr logger, int port, double sample_rate)
    : d_block(&block), d_logger(std::move(logger)), d_port(port), d_given_rate(sample_rate) {
    d_timeline.rate = sample_rate;
}

bool TagReader::is_metadata(const gr::tag_t& tag) {
    const TagKeys& key = keys();
    return tag.key == key.time || tag.key == key.rate || tag.key == key.frequency ||
           tag.key == key.oversampling || tag.key == key.absent || tag.key == key.site_delays;
}

bool TagReader::read(const gr::tag_t& tag, double other_rate) {
    const TagKeys& key = keys();
    if (tag.key == key.time) {
        const auto time = time_in(tag.value);
        return time ? read_time(*time, tag.offset, other_rate) : ignore(tag);
    }
    if (tag.key == key.absent) {
        if (!pmt::is_dict(tag.value)) {
            return ignore(tag);
        }
        return !pmt::equal(std::exchange(d_absent, tag.value), tag.value);
    }
    if (tag.key == key.site_delays) {
        return pmt::is_f64vector(tag.value)
                   ? replace(d_timeline.site_delays, pmt::f64vector_elements(tag.value))
                   : ignore(tag);
    }
    const auto number = number_in(tag.value);
    if (tag.key == key.frequency && number) {
        return replace(d_timeline.frequency, number);
    }
    constexpr double least = 1e-3;
    if (!number || *number < least) {
        return ignore(tag);
    }
    return tag.key == key.rate ? read_rate(*number, tag) : replace(d_timeline.oversampling, number);
}

bool TagReader::read_time(const Time& time, uint64_t offset, double other_rate) {
    Timeline timeline_at_rate = d_timeline;
    timeline_at_rate.rate = timeline_at_rate.rate > 0 ? timeline_at_rate.rate : other_rate;
    if (const auto expected = timeline_at_rate.time_at(offset);
        expected && timeline_at_rate.rate > 0) {
        // A decimator moves each tag to the nearest sample, so two may disagree by nearly one.
        const bool resampled = d_radio_rate > 0 && !same_rate(d_radio_rate, timeline_at_rate.rate);
        if (std::abs(time - *expected) * timeline_at_rate.rate < (resampled ? 0.999 : 0.5)) {
            return false;
        }
    }
    d_timeline.anchor = time;
    d_timeline.anchor_offset = offset;
    return true;
}

bool TagReader::read_rate(double rate, const gr::tag_t& tag) {
    if (!replace(d_radio_rate, rate)) {
        return false;
    }
    d_timeline.tagged_rate = rate * rate_change_upstream(*d_block, d_port, tag);
    update_rate(tag.offset);
    if (d_timeline.rate == 0 && d_port == 0) {
        d_logger->warn(
            "Keep 1 in N upstream does not tell its N, so rx_rate is of no use; set sample_rate");
    }
    return true;
}

void TagReader::set_sample_rate(double sample_rate, uint64_t offset) {
    d_given_rate = sample_rate;
    update_rate(offset);
}

void TagReader::update_rate(uint64_t offset) {
    if (const auto now = d_timeline.time_at(offset)) {
        d_timeline.anchor = now;
        d_timeline.anchor_offset = offset;
    }
    d_timeline.rate = d_given_rate > 0 ? d_given_rate : d_timeline.tagged_rate;
}

bool TagReader::ignore(const gr::tag_t& tag) {
    if (!std::exchange(d_warned, true)) {
        d_logger->warn("input {} has a tag {} with the unusable value {}; such tags are ignored",
                       d_port, pmt::write_string(tag.key),
                       pmt::write_string(tag.value).substr(0, 80));
    }
    return false;
}

} // namespace gr::directloc
