// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "streams/timeline.h"

#include <gnuradio/block.h>

namespace gr::directloc {

/// The keys of the stream tags that the blocks read and write, interned once.
struct TagKeys {
    pmt::pmt_t time = pmt::intern("rx_time");
    pmt::pmt_t rate = pmt::intern("rx_rate");
    pmt::pmt_t frequency = pmt::intern("rx_freq");
    pmt::pmt_t oversampling = pmt::intern("oversampling");
    pmt::pmt_t absent = pmt::intern("absent");
    pmt::pmt_t site_delays = pmt::intern("site_delays");
    pmt::pmt_t frequency_offsets = pmt::intern("frequency_offsets");
    pmt::pmt_t overdrive = pmt::intern("overdrive");
    pmt::pmt_t clipped = pmt::intern("clipped");
    pmt::pmt_t snapshots = pmt::intern("snapshots");
    pmt::pmt_t window_start = pmt::intern("window_start");
    pmt::pmt_t window_length = pmt::intern("window_length");
};
const TagKeys& keys();

pmt::pmt_t to_pmt(const Time& time);
pmt::pmt_t to_pmt(const std::vector<double>& values);

/// Throws std::invalid_argument unless the rate is 0 or positive; returns it.
double checked_sample_rate(double sample_rate);

/// The tags for which `TagReader::is_metadata` holds, sorted, with `shift` added to their offsets.
/// The shift converts to the block's own count of samples, since a port that was connected later
/// has read fewer than the others.
std::vector<gr::tag_t> metadata_tags(std::vector<gr::tag_t> tags, uint64_t shift);

/// Keeps the `Timeline` of one input of a block up to date from its tags.
class TagReader {
public:
    /// A `sample_rate` other than 0 overrides rx_rate.
    TagReader(gr::block& block, gr::logger_ptr logger, int port, double sample_rate);

    /// Whether the tag gives the samples' time, rate, frequency, oversampling, delays or absent
    /// sites.
    static bool is_metadata(const gr::tag_t& tag);

    /// Takes in a metadata tag. Returns whether it marks a discontinuity: a gap in time or a
    /// changed setting. While this input has no rate of its own, `other_rate` predicts its time.
    bool read(const gr::tag_t& tag, double other_rate = 0);

    void set_sample_rate(double sample_rate, uint64_t offset);

    const Timeline& timeline() const { return d_timeline; }
    /// The last `absent` tag: a dictionary from the name of each missing site to the reason.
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
