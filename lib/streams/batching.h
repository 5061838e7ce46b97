// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <chrono>

namespace gr::directloc {

/// Makes a block with many inputs run less often, on more samples at a time.
///
/// Otherwise the scheduler wakes such a block whenever any one input gains a few samples, and the
/// waking costs more than the work. This adds at most 4 ms of delay.
class Batching {
public:
    /// Asks for long input buffers. Call it before the flowgraph starts.
    explicit Batching(gr::block& block);

    /// Call after each piece of work. `drained` is whether it ended for want of input.
    void worked(int64_t samples, bool drained);
    /// Call from `forecast`. If the block has drained its inputs, it sleeps while they refill a
    /// little.
    void pause();

private:
    using Clock = std::chrono::steady_clock;

    gr::block& d_block;
    Clock::time_point d_last_work;
    Clock::time_point d_next_work;
};

} // namespace gr::directloc
