// SPDX-License-Identifier: GPL-3.0-or-later
#include "streams/batching.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <thread>
#include <utility>

namespace gr::directloc {

// A block can lengthen the buffers upstream only by claiming to decimate: each then holds two
// outputs' worth. These blocks move their tags themselves, so the claim has no other effect.
Batching::Batching(gr::block& block) : d_block(block) {
    constexpr int samples_in_buffer = 1 << 16;
    constexpr int samples_in_all = 1 << 23;
    const int inputs = block.input_signature()->max_streams();
    block.set_relative_rate(1, std::min(samples_in_buffer, samples_in_all / inputs) / 2 - 1);
}

void Batching::worked(int64_t samples, bool drained) {
    using namespace std::chrono_literals;
    const auto now = Clock::now();
    const std::chrono::duration<double> since = now - std::exchange(d_last_work, now);
    // The time in which an eighth of a buffer arrives, so that no source is ever held up.
    const double room = d_block.detail()->input(0)->max_possible_items_available() / 8.0;
    const auto filling = since * room / double(std::max<int64_t>(samples, 1));
    if (drained && filling > 500us) {
        d_next_work =
            now + (filling > 4ms ? 4ms : std::chrono::duration_cast<Clock::duration>(filling));
    }
}

void Batching::pause() {
    std::this_thread::sleep_until(d_next_work);
}

} // namespace gr::directloc
