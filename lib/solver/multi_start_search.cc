// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/multi_start_search.h"

#include "estimation/points.h"

#include <algorithm>
#include <limits>

namespace gr::directloc {

namespace {

constexpr int min_starts = 6, max_starts = 24, peaks_tried = 4;
/// Bounds the time spent on a window that nothing fits: a descent costs about sources^2 of this.
constexpr int descent_budget = 700;

/// The sum over sites and points of the distance along the site's boresight.
double how_far_ahead(const Manifold& manifold, const Points& points) {
    double sum = 0;
    for (int site = 0; site < manifold.sites(); ++site)
        for (Eigen::Index at = 0; at < points.rows(); ++at)
            sum +=
                manifold.towards(site, point_at(points, at)).dot(manifold.site(site).axes.col(0));
    return sum;
}

} // namespace

MultiStartSearch::MultiStartSearch(const SearchContext& context, SignalSubspace signals,
                                   int sources)
    : d_fitter(std::make_shared<SubspaceFitter>(context, std::move(signals), sources)),
      d_descents_left(std::max(descent_budget / (sources * sources), 4)) {
    if (sources == 1) {
        const GridPeaks peaks =
            fitter().peaks(fitter().scan_added(fitter().no_points()), peaks_tried);
        for (Eigen::Index at = 0; at < peaks.points.rows(); ++at)
            if (is_worth_trying(peaks, at))
                descend(peaks.points.row(at));
    } else if (sources <= fitter().signals().rank()) {
        descend(completed(fitter().peaks(fitter().music_spectrum(), sources).points));
        if (fits_noise())
            alternate(best());
    } else {
        search_on({});
    }
    prefer_front_image();
}

void MultiStartSearch::search_on(const std::vector<Points>& starts) {
    const SubspaceFitter& model = fitter();
    for (const Points& start : starts)
        descend(completed(start));
    if (!starts.empty() && !fits_noise())
        alternate(best());
    // Further starts are each high peak of a scan for one source, and then quasi-random points. A
    // coherent fit may have several minima that reach the noise, so it gets a few in any case.
    const int fewest = starts.empty() ? min_starts : 0;
    const int patience = starts.empty() ? max_starts / 2 : min_starts;
    Points firsts;
    for (int tried = 0, without_gain = 0; tried < max_starts && without_gain < patience; ++tried) {
        if (d_descents_left <= 0 || (tried >= fewest && fits_noise()))
            break;
        if (tried == 0)
            firsts = model.peaks(model.scan_added(model.no_points()), peaks_tried).points;
        const double before =
            d_minima.empty() ? std::numeric_limits<double>::infinity() : best().misfit;
        const int random = tried - static_cast<int>(firsts.rows());
        const Points start = random < 0
                                 ? Points(firsts.row(tried))
                                 : quasi_random_points(model.region(), model.sources() - 1, random);
        if (auto solution = descend(completed(start)))
            alternate(std::move(*solution));
        without_gain = best().misfit < 0.99 * before ? 0 : without_gain + 1;
    }
    prefer_front_image();
}

/// Of minima that fit equally, such as a linear array's mirror images, puts first the one that the
/// arrays face.
void MultiStartSearch::prefer_front_image() {
    const Manifold& manifold = fitter().manifold();
    const double tie = 1.0001 * best().misfit + 0.01;
    auto ahead = d_minima.begin();
    for (auto each = ahead + 1; each != d_minima.end() && each->misfit < tie; ++each)
        if (how_far_ahead(manifold, each->points) > how_far_ahead(manifold, ahead->points))
            ahead = each;
    std::rotate(d_minima.begin(), ahead, ahead + 1);
}

Points MultiStartSearch::completed(Points points) const {
    while (points.rows() < fitter().sources()) {
        const GridValues scan = fitter().scan_added(nudged(fitter().region(), points));
        points = stacked(points, fitter().peaks(scan, 1).points);
    }
    return points;
}

/// A peak is tried if it might equal the highest. With several sources, all are tried until one
/// fits to within the noise.
bool MultiStartSearch::is_worth_trying(const GridPeaks& peaks, Eigen::Index at) const {
    return peaks.upper_bounds[at] >= 0.97 * peaks.values[0] - 30 ||
           (fitter().sources() > 1 && !fits_noise());
}

std::optional<Solution> MultiStartSearch::descend(const Points& start) {
    --d_descents_left;
    const Region& region = fitter().region();
    Solution solution = fitter().fit(nudged(region, start));
    const auto same = std::find_if(d_minima.begin(), d_minima.end(), [&](const Solution& known) {
        return std::abs(solution.misfit - known.misfit) < 0.05 * known.misfit + 5 &&
               same_points(region, solution.points, known.points);
    });
    if (same != d_minima.end()) {
        const bool finishes_it = solution.converged && !same->converged;
        if (!finishes_it && solution.misfit > 0.99 * same->misfit - 0.1)
            return std::nullopt;
        d_minima.erase(same);
    }
    const auto is_worse = [&](const Solution& known) { return known.misfit > solution.misfit; };
    d_minima.insert(std::find_if(d_minima.begin(), d_minima.end(), is_worse), solution);
    // An unfinished descent is no minimum. But while it fits best, every known minimum is the wrong
    // one, so it is kept, and the fix says that it did not converge.
    const auto is_unfinished = [](const Solution& known) { return !known.converged; };
    d_minima.erase(std::remove_if(d_minima.begin() + 1, d_minima.end(), is_unfinished),
                   d_minima.end());
    return solution;
}

void MultiStartSearch::alternate(Solution solution) {
    const SubspaceFitter& model = fitter();
    for (int step = 0, unmoved = 0; step < 6 * model.sources(); ++step) {
        const int source = step % model.sources();
        const GridPeaks peaks = model.peaks(
            model.scan_replacing(solution, source, *model.context().steering), peaks_tried);
        ++unmoved;
        for (Eigen::Index at = 0; at < peaks.points.rows(); ++at) {
            if (!is_worth_trying(peaks, at) ||
                steps_apart(model.region(), point_at(peaks.points, at),
                            point_at(solution.points, source)) < 1.5)
                continue;
            Points start = solution.points;
            start.row(source) = peaks.points.row(at);
            if (auto moved = descend(start); moved && moved->misfit < solution.misfit - 0.1) {
                solution = std::move(*moved);
                unmoved = 0;
                break;
            }
        }
        if (unmoved == model.sources() || d_descents_left <= 0)
            return;
    }
}

} // namespace gr::directloc
