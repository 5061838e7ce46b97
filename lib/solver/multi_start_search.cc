// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/multi_start_search.h"

#include "estimation/points.h"

#include <algorithm>
#include <limits>

namespace gr::directloc {

namespace {

constexpr int max_starts = 24, peaks_tried = 4, max_pairings_tried = 6;
/// Bounds the time spent on a window that nothing fits: a descent costs about sources^2 of this.
constexpr int descent_budget = 700;

/// Whether a MUSIC scan has a peak for each source, and no other within twice the weakest one's
/// distance from the ideal value of 1.
bool peaks_are_clear(const GridPeaks& peaks, int sources) {
    const Eigen::Index others = peaks.values.size() - sources;
    return others >= 0 &&
           !(peaks.upper_bounds.tail(others).array() > 2 * peaks.values[sources - 1] - 1.005).any();
}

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
        search_for_one();
    } else {
        search_for_several();
        if (!d_fitter->is_joint() && !d_fitter->region().finds_direction())
            try_other_pairings();
    }
    if (d_minima.size() > 1)
        prefer_front_image();
}

void MultiStartSearch::search_for_one() {
    const GridPeaks peaks = fitter().peaks(fitter().scan_added(fitter().no_points()), peaks_tried);
    for (Eigen::Index at = 0; at < peaks.points.rows(); ++at)
        if (is_worth_trying(peaks, at))
            descend(peaks.points.row(at));
}

void MultiStartSearch::search_for_several() {
    const SubspaceFitter& model = fitter();
    const int sources = model.sources();
    // Sites that are fitted apart can pair their bearings wrongly and still fit, so they need more
    // starts.
    const bool is_unambiguous = model.is_joint() || model.manifold().sites() == 1;
    const bool has_signal_each = model.signals().rank() >= sources;
    const int fewest = is_unambiguous && has_signal_each ? 1 : 6;
    Points from_spectrum;
    if (has_signal_each) {
        const GridPeaks peaks = model.peaks(model.music_spectrum(), sources + 1);
        from_spectrum =
            completed(peaks.points.topRows(std::min<int>(sources, peaks.points.rows())));
        if (model.is_joint() && peaks_are_clear(peaks, sources)) {
            descend(from_spectrum);
            if (fits_noise())
                return;
            d_minima.clear();
        }
    }
    // The starts are the MUSIC peaks, then each high peak of a single-source scan, then
    // quasi-random points.
    Points firsts;
    const auto start_number = [&](int number) -> Points {
        if (has_signal_each && number-- == 0)
            return from_spectrum;
        if (number == 0)
            firsts = model.peaks(model.scan_added(model.no_points()), peaks_tried).points;
        if (number < firsts.rows())
            return completed(firsts.row(number));
        const Points points =
            quasi_random_points(model.region(), sources - 1, number - firsts.rows());
        return stacked(points, model.peaks(model.scan_added_per_site(points), 1).points);
    };
    // Independent signals that fit badly are unmixed instead, so their search can give up sooner.
    const int patience = has_signal_each ? max_starts / 6 : max_starts / 2;
    for (int tried = 1, without_gain = 0; tried <= max_starts; ++tried) {
        const double before =
            d_minima.empty() ? std::numeric_limits<double>::infinity() : best().misfit;
        if (auto solution = descend(start_number(tried - 1)))
            alternate(std::move(*solution));
        without_gain = best().misfit < 0.99 * before ? 0 : without_gain + 1;
        if ((tried >= fewest && fits_noise()) || without_gain >= patience || d_descents_left <= 0)
            return;
    }
}

/// Tries ghost targets: for each two sources, the other two crossings of their bearings from the
/// two loudest sites.
void MultiStartSearch::try_other_pairings() {
    const Manifold& manifold = fitter().manifold();
    const Region& region = manifold.region();
    if (manifold.sites() < 2)
        return;
    VectorXd energies = fitter().likelihood().energies();
    int first = 0, second = 0, tried = 0;
    energies.maxCoeff(&first);
    energies[first] = -1;
    energies.maxCoeff(&second);
    const Points points = best().points;
    for (Eigen::Index one = 0; one < points.rows(); ++one)
        for (Eigen::Index other = one + 1; other < points.rows(); ++other) {
            if (tried++ == max_pairings_tried)
                return;
            Points start = points;
            for (const auto& [own, traded] : {std::pair{one, other}, {other, one}})
                if (const auto ghost = crossing(
                        manifold, first, manifold.towards(first, point_at(points, own)), second,
                        manifold.towards(second, point_at(points, traded)), point_at(points, own)))
                    start.row(own) = ghost->cwiseMax(region.low).cwiseMin(region.high);
            descend(start);
        }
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
