// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/counting.h"

#include "estimation/noise.h"

#include <algorithm>

namespace gr::directloc {

namespace {

using Tried = std::vector<Exploration>;

/// An F test. Where even `more` misfits, each added source must also divide that by `gain`.
bool betters(const Exploration& more, const Exploration& fewer, double gain) {
    const int added = more.fitting().sources() - fewer.fitting().sources();
    const double spent = std::max(fewer.fitting().freedom() - more.fitting().freedom(), 1.0);
    const double by_chance =
        chi_squared_limit(spent, 3.7) * more.fitting().noise_scale(more.best());
    if (fewer.best().misfit - more.best().misfit < by_chance)
        return false;
    return more.is_good() || fewer.best().misfit > std::pow(gain, added) * more.best().misfit;
}

/// The first that none with more sources clearly betters.
const Exploration& fewest(const Tried& tried, double gain) {
    auto fewer = tried.begin();
    while (std::any_of(fewer + 1, tried.end(),
                       [&](const Exploration& more) { return betters(more, *fewer, gain); }))
        ++fewer;
    return *fewer;
}

Exploration counted(const Setting& setting, const Signals& signals, const Request& request) {
    const int rank = signals.rank();
    Exploration each_signal(setting, signals, std::min(rank, request.most));
    if (each_signal.is_good() && rank <= request.most)
        return each_signal;
    // Either paths hide behind one eigenvalue, or faults of real arrays have made false ones.
    const int most = request.coherent ? request.most : std::min(rank, request.most);
    Tried tried;
    for (int sources = 1; sources <= most; ++sources) {
        tried.push_back(sources == each_signal.fitting().sources()
                            ? each_signal
                            : Exploration(setting, signals, sources));
        if (tried.back().is_good() || sources >= fewest(tried, 2).fitting().sources() + 3)
            break;
    }
    return fewest(tried, 2);
}

Exploration with_unasked(const Setting& setting, const Signals& signals, int asked) {
    Exploration every(setting, signals, signals.rank());
    if (every.is_good())
        return every;
    Exploration few(setting, signals, asked);
    const double left = every.fitting().noise_scale(every.best());
    // With few elements to spare, that many sources can nearly explain anything.
    const bool is_roomy = every.fitting().freedom() > (signals.data.array() != Complex(0)).count();
    const bool is_better = left < 3 || left < few.fitting().noise_scale(few.best()) / 10;
    return is_roomy && is_better ? every : few;
}

} // namespace

Exploration explore_sources(const Setting& setting, const Signals& signals,
                            const Request& request) {
    const int asked = request.asked, rank = signals.rank();
    if (asked == 0)
        return counted(setting, signals, request);
    if (asked < rank && rank <= std::min(asked + most_unasked, request.most))
        return with_unasked(setting, signals, asked);
    if (asked <= rank)
        return {setting, signals, asked};
    Tried tried{{setting, signals, rank}};
    for (int sources = rank + 1; sources <= std::min(asked, request.most); ++sources) {
        const bool was_good = tried.back().is_good();
        tried.emplace_back(setting, signals, sources);
        if (was_good && &fewest(tried, 1) != &tried.back())
            break;
    }
    return fewest(tried, 1);
}

} // namespace gr::directloc
