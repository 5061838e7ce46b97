// SPDX-License-Identifier: GPL-3.0-or-later
#include "streams/batching.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <thread>
#include <utility>

namespace gr::directloc {

// GNU Radio makes an input buffer hold two outputs' worth of samples, so declaring a large
// decimation is the only way for a block to lengthen the buffers upstream. These blocks propagate
// their tags themselves, so the declaration has no other effect.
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
    const double eighth_of_buffer =
        d_block.detail()->input(0)->max_possible_items_available() / 8.0;
    const auto fill_time = since * eighth_of_buffer / double(std::max<int64_t>(samples, 1));
    if (drained && fill_time > 500us) {
        d_next_work =
            now + (fill_time > 4ms ? 4ms : std::chrono::duration_cast<Clock::duration>(fill_time));
    }
}

void Batching::pause() {
    std::this_thread::sleep_until(d_next_work);
}

} // namespace gr::directloc
