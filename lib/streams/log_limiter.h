// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <chrono>

namespace gr::directloc {

/// Keeps a repeating fault from flooding the log. It allows five lines, then one every ten seconds.
class LogLimiter {
public:
    /// Whether a line may be logged now. If so, it is counted.
    bool due() {
        const auto now = std::chrono::steady_clock::now();
        if (d_lines >= 5 && now - d_last < std::chrono::seconds(10)) {
            return false;
        }
        ++d_lines;
        d_last = now;
        return true;
    }

private:
    long d_lines = 0;
    std::chrono::steady_clock::time_point d_last;
};

} // namespace gr::directloc
