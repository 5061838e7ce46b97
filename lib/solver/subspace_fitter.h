// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/likelihood.h"
#include "estimation/steering_grid.h"
#include "posterior/site_likelihood.h"
#include "solver/signal_subspace.h"

namespace gr::directloc {

/// How far, in sizes of the search area, a source held at its edge is followed outside.
constexpr double outside_margin = 3;

/// Everything about the sites and the search at one frequency that is known before a window.
struct SearchContext {
    std::shared_ptr<const Manifold> manifold;
    /// The grid only gives starting points, so it may be that of a nearby frequency.
    std::shared_ptr<const SteeringGrid> steering;
    std::shared_ptr<const SteeringTable> steering_table;
    /// Of the hypotheses about the sites' errors, as the run so far has shown them.
    PerHypothesis prior = PerHypothesis::Constant(1.0 / hypotheses);
};

/// Weighted subspace fitting of one window's signal subspace with a given number of sources. Where
/// the model holds, the misfit is chi-squared with `degrees_of_freedom()`.
class DIRECTLOC_API SubspaceFitter {
public:
    SubspaceFitter(SearchContext context, SignalSubspace signals, int sources);

    const SearchContext& context() const { return d_context; }
    const Manifold& manifold() const { return *d_context.manifold; }
    const Region& region() const { return manifold().region(); }
    const SignalSubspace& signals() const { return d_signals; }
    const Likelihood& likelihood() const { return d_likelihood; }
    int sources() const { return d_sources; }
    /// Whether the sites are fitted together, with shared signals, rather than each alone.
    bool is_joint() const { return d_is_joint; }
    double degrees_of_freedom() const { return d_degrees_of_freedom; }
    Points no_points() const { return Points(0, region().axes()); }

    Solution fit(const Points& start) const;
    /// The chi-squared test of fit, at 3.3 sigma: whether noise alone explains the misfit.
    bool fits_noise(const Solution& solution) const { return solution.misfit < d_limit; }
    /// A soft form of `fits_noise`, which falls from 1 at 2.5 sigma to 0 at 4 sigma. It is 0 if any
    /// weights were lowered for model errors, since the misfit is then not chi-squared.
    double noise_only_probability(const Solution& solution) const;
    /// The misfit over its degrees of freedom, or 1 if noise explains it.
    double variance_factor(const Solution& solution) const;

    GridPeaks peaks(const GridValues& scan, int most) const;
    /// A MUSIC scan, which peaks at each source if there are as many signals.
    GridValues music_spectrum() const;
    /// The energy that one more source at each grid point would explain, beyond sources at
    /// `points`. The sites are fitted together where there are enough signals for that.
    GridValues scan_added(const Points& points) const;
    /// The energy that `source` would explain from each grid point, with the others held fixed.
    GridValues scan_replacing(const Solution& solution, int source,
                              const SteeringGrid& steering) const;

private:
    MatrixXcd scan_data() const;

    SearchContext d_context;
    SignalSubspace d_signals;
    int d_sources;
    bool d_is_joint;
    Likelihood d_likelihood;
    double d_degrees_of_freedom, d_limit;
    VectorXd d_scan_weights;
};

using SharedFitter = std::shared_ptr<const SubspaceFitter>;

} // namespace gr::directloc
