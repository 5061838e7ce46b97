// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/directloc/api.h>

#include <map>

namespace gr::directloc {

/// Lines sites up by their rx_time tags, so that samples taken together come out together.
///
/// A site that is silent, far off in time or tuned elsewhere is replaced by zeros and named in an
/// `absent` tag until it fits again. Sites that start with different sample rates are refused: the
/// block logs their names and ends.
class DIRECTLOC_API align : virtual public gr::block {
public:
    using sptr = std::shared_ptr<align>;

    /// \param channels    the number of channels of each site, in the order of the ports
    /// \param sample_rate of the inputs in Hz, or 0 to take it from rx_rate tags
    /// \param max_wait    seconds by which a site may keep the others waiting
    /// \param names       of the sites, for messages and tags; by default "site 1" and so on
    static sptr make(const std::vector<int>& channels, double sample_rate = 0, double max_wait = 2,
                     const std::vector<std::string>& names = {});

    virtual void set_sample_rate(double sample_rate) = 0;
    /// The rate to assume, and to tag the outputs with, while none is given or tagged.
    virtual void set_default_sample_rate(double sample_rate) = 0;

    /// For each site, the samples of one channel that were read and not put out.
    virtual std::vector<uint64_t> dropped() const = 0;
    /// The sites now replaced by zeros, each with the reason.
    virtual std::map<std::string, std::string> absent() const = 0;
    /// Why the block refused its inputs and ended; empty if it has not.
    virtual std::string refusal() const = 0;
};

} // namespace gr::directloc
