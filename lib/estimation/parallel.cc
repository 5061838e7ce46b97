// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/parallel.h"

#include <algorithm>
#include <future>
#include <thread>
#include <vector>

namespace gr::directloc {

void parallel_for(std::size_t count, double cost_each, int threads,
                  const std::function<void(std::size_t, std::size_t)>& work) {
    constexpr double cost_worth_a_thread = 2e6; // about a millisecond
    const auto worthwhile = static_cast<std::size_t>(count * cost_each / cost_worth_a_thread);
    if (worthwhile < 2) {
        work(0, count);
        return;
    }
    const std::size_t allowed = threads > 0 ? threads : std::thread::hardware_concurrency();
    const std::size_t parts = std::max<std::size_t>(1, std::min(worthwhile, allowed));
    std::vector<std::future<void>> others;
    for (std::size_t part = 1; part < parts; ++part)
        others.push_back(
            std::async(std::launch::async, work, count * part / parts, count * (part + 1) / parts));
    work(0, count / parts);
    for (auto& other : others)
        other.get();
}

} // namespace gr::directloc
