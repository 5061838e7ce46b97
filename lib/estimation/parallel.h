// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <functional>

namespace gr::directloc {

/// Calls work(begin, end) over [0, count), on up to `threads` threads (0: one for each core) if the
/// job, at `cost_each` multiplications an item, is worth starting them.
void parallel_for(std::size_t count, double cost_each, int threads,
                  const std::function<void(std::size_t, std::size_t)>& work);

} // namespace gr::directloc
