// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "streams/timeline.h"

#include <gnuradio/block.h>

namespace gr::directloc {

struct TagKeys {
    pmt::pmt_t time = pmt::intern("rx_time");
    pmt::pmt_t rate = pmt::intern("rx_rate");
    pmt::pmt_t frequency = pmt::intern("rx_freq");
    pmt::pmt_t oversampling = pmt::intern("oversampling");
    pmt::pmt_t absent = pmt::intern("absent");
    pmt::pmt_t site_delays = pmt::intern("site_delays");
    pmt::pmt_t frequency_offsets = pmt::intern("frequency_offsets");
    pmt::pmt_t snapshots = pmt::intern("snapshots");
    pmt::pmt_t window_start = pmt::intern("window_start");
    pmt::pmt_t window_length = pmt::intern("window_length");
};
const TagKeys& keys();

pmt::pmt_t to_pmt(const Time& time);
pmt::pmt_t to_pmt(const std::vector<double>& values);

/// Throws std::invalid_argument unless the rate is 0 or positive; returns it.
double checked_sample_rate(double sample_rate);

/// Those of the tags that describe samples, in order, with `shift` added to their offsets. A block
/// counts samples itself, since a port that was connected later has read fewer than the others.
std::vector<gr::tag_t> describing_tags(std::vector<gr::tag_t> tags, uint64_t shift);

/// Follows the tags that describe the samples on one input of a block.
class TagReader {
public:
    /// A `sample_rate` other than 0 overrides rx_rate.
    TagReader(gr::block& block, gr::logger_ptr logger, int port, double sample_rate);

    static bool describes_samples(const gr::tag_t& tag);

    /// Takes in such a tag. Returns whether the samples from it on do not continue those before.
    /// A time is checked by `other_rate` while this input has no rate of its own.
    bool read(const gr::tag_t& tag, double other_rate = 0);

    void set_sample_rate(double sample_rate, uint64_t offset);

    const Timeline& timeline() const { return d_timeline; }
    const pmt::pmt_t& absent() const { return d_absent; }

private:
    bool read_time(const Time& time, uint64_t offset, double other_rate);
    bool read_rate(double rate, const gr::tag_t& tag);
    void update_rate(uint64_t offset);
    bool ignore(const gr::tag_t& tag);

    gr::block* d_block;
    gr::logger_ptr d_logger;
    int d_port;
    double d_given_rate;
    double d_radio_rate = 0;
    Timeline d_timeline;
    pmt::pmt_t d_absent = pmt::make_dict();
    bool d_warned = false;
};

} // namespace gr::directloc
