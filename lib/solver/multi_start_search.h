// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "solver/subspace_fitter.h"

namespace gr::directloc {

/// The search for the misfit's global minimum, and for any others that are nearly as good:
/// alternating projection (Ziskind and Wax, 1988) from several starts, with every step refined off
/// the grid.
class MultiStartSearch {
public:
    /// If each of several sources has a signal of its own, only the MUSIC peaks are tried so far.
    MultiStartSearch(const SearchContext& context, SignalSubspace signals, int sources);
    /// Goes on from each of `starts`, and then from starts of its own until a fit reaches the
    /// noise.
    void search_on(const std::vector<Points>& starts);

    const SubspaceFitter& fitter() const { return *d_fitter; }
    const SharedFitter& shared_fitter() const { return d_fitter; }
    /// The distinct local minima, best first. All have converged, except perhaps the best.
    const std::vector<Solution>& minima() const { return d_minima; }
    const Solution& best() const { return d_minima.at(0); }
    bool fits_noise() const { return d_fitter->fits_noise(best()); }

private:
    void prefer_front_image();
    /// Adds the grid point that explains most, greedily, until there is one for each source.
    Points completed(Points points) const;
    bool is_worth_trying(const GridPeaks& peaks, Eigen::Index at) const;
    /// Minimises from `start`, and records the result. Returns nothing if it was known already.
    std::optional<Solution> descend(const Points& start);
    /// Alternating projection: moves one source at a time to another peak of its scan, while that
    /// lowers the misfit. Every step ends in `descend`, so stopping early only shortens the search.
    void alternate(Solution solution);

    SharedFitter d_fitter;
    std::vector<Solution> d_minima;
    int d_descents_left;
};

} // namespace gr::directloc
