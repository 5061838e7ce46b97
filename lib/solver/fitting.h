// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/likelihood.h"
#include "estimation/steering_grid.h"
#include "posterior/evidence.h"
#include "solver/heard.h"

namespace gr::directloc {

/// How far, in sizes of the search area, a source held at its edge is followed outside.
constexpr double outside_margin = 3;

/// All that is known of the search at one frequency, before a window is heard.
struct Setting {
    std::shared_ptr<const Manifold> manifold;
    /// It only finds where to start, so it may be of a near frequency.
    std::shared_ptr<const SteeringGrid> steering;
    std::shared_ptr<const Horizon> horizon;
    std::shared_ptr<const ErrorModel> errors;
};

/// The likelihood of a window's signals for a given number of sources. A misfit is chi-squared,
/// with `freedom` degrees, where the model holds.
class DIRECTLOC_API Fitting {
public:
    Fitting(Setting setting, Signals signals, int sources);

    const Setting& setting() const { return d_setting; }
    const Manifold& manifold() const { return *d_setting.manifold; }
    const Region& region() const { return manifold().region(); }
    const Signals& signals() const { return d_signals; }
    const Likelihood& likelihood() const { return d_likelihood; }
    int sources() const { return d_sources; }
    bool is_joint() const { return d_is_joint; }
    double freedom() const { return d_freedom; }
    Points no_points() const { return Points(0, region().axes()); }

    Solution fit(const Points& start) const;
    /// Whether noise alone can explain what the solution leaves.
    bool is_good(const Solution& solution) const { return solution.misfit < d_limit; }
    /// `is_good` without its edge. It is 0 once errors have been counted as noise.
    double chance_of_noise_alone(const Solution& solution) const;
    /// How many times more is left than noise explains.
    double noise_scale(const Solution& solution) const;
    /// Of the signals' energy.
    double share_left(const Solution& solution) const;

    Peaks peaks(const GridValues& scan, int most) const;
    /// A MUSIC scan, which peaks at each source if there are as many signals.
    GridValues spectrum() const;
    /// What one more source would explain, if each site could mix the signals as it liked.
    GridValues scan_beside(const Points& points) const;
    /// What one more source would explain, after those at `points` have taken their share.
    GridValues scan_after(const Points& points) const;
    /// What one source would explain from each grid point, with the others held still.
    GridValues scan_instead(const Solution& solution, int source,
                            const SteeringGrid& steering) const;

private:
    MatrixXcd scan_data() const;

    Setting d_setting;
    Signals d_signals;
    int d_sources;
    bool d_is_joint;
    Likelihood d_likelihood;
    double d_freedom, d_limit;
    VectorXd d_scan_weights;
};

using SharedFitting = std::shared_ptr<const Fitting>;

} // namespace gr::directloc
