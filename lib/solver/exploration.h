// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "solver/fitting.h"

namespace gr::directloc {

/// The search for the likelihood's best minimum, and for any others that are nearly as good:
/// alternating projection from several starts, with every step refined off the grid.
class Exploration {
public:
    Exploration(const Setting& setting, Signals signals, int sources);

    const Fitting& fitting() const { return *d_fitting; }
    const SharedFitting& shared_fitting() const { return d_fitting; }
    /// Distinct, and best first.
    const std::vector<Solution>& minima() const { return d_minima; }
    const Solution& best() const { return d_minima.at(0); }
    bool is_good() const { return d_fitting->is_good(best()); }

private:
    void explore_one();
    void explore_several();
    void try_other_pairings();
    void prefer_ahead();
    Points completed(Points points) const;
    bool is_worth_trying(const Peaks& peaks, Eigen::Index at) const;
    /// The minimum below `start`, unless it is known already.
    std::optional<Solution> descend(const Points& start);
    void alternate(Solution solution);

    SharedFitting d_fitting;
    std::vector<Solution> d_minima;
    int d_descents_left;
};

} // namespace gr::directloc
