// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver/exploration.h"

#include "estimation/points.h"

#include <algorithm>
#include <limits>

namespace gr::directloc {

namespace {

constexpr int most_starts = 24, peaks_tried = 4, most_pairings_tried = 6;
/// Bounds the time spent on a window that nothing fits. A descent costs about sources squared.
constexpr int most_work = 700;

/// Whether a MUSIC scan has a peak for each source, and no other that could be as high.
bool stand_alone(const Peaks& peaks, int sources) {
    const Eigen::Index others = peaks.values.size() - sources;
    return others >= 0 &&
           !(peaks.ceilings.tail(others).array() > 2 * peaks.values[sources - 1] - 1.005).any();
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

/// Where one site's bearing of a point crosses another's of another, at the height of the first.
Point crossing(const Manifold& manifold, int first, const Point& from_first, int second,
               const Point& from_second) {
    const auto cross = [](const Eigen::Vector3d& a, const Eigen::Vector3d& b) {
        return a.x() * b.y() - a.y() * b.x();
    };
    const Eigen::Vector3d& start = manifold.site(first).position;
    const Eigen::Vector3d ray = manifold.towards(first, from_first);
    const Eigen::Vector3d other = manifold.towards(second, from_second);
    const double reach = cross(manifold.site(second).position - start, other) / cross(ray, other);
    const Region& region = manifold.region();
    Point point = from_first;
    if (std::isfinite(reach))
        point.head<2>() = (start + reach * ray).head<2>();
    return (region.step.array() == 0).select(region.low, point);
}

} // namespace

Exploration::Exploration(const Setting& setting, Signals signals, int sources)
    : d_fitting(std::make_shared<Fitting>(setting, std::move(signals), sources)),
      d_descents_left(std::max(most_work / (sources * sources), 4)) {
    if (sources == 1) {
        explore_one();
    } else {
        explore_several();
        if (!d_fitting->is_joint() && !d_fitting->region().finds_direction())
            try_other_pairings();
    }
    if (d_minima.size() > 1)
        prefer_ahead();
}

void Exploration::explore_one() {
    const Peaks peaks = fitting().peaks(fitting().scan_after(fitting().no_points()), peaks_tried);
    for (Eigen::Index at = 0; at < peaks.points.rows(); ++at)
        if (is_worth_trying(peaks, at))
            descend(peaks.points.row(at));
}

void Exploration::explore_several() {
    const Fitting& fit = fitting();
    const int sources = fit.sources();
    // Without signals in common, bearings can be paired wrongly and still fit: look further.
    const bool tied_together = fit.is_joint() || fit.manifold().sites() == 1;
    const bool has_signal_each = fit.signals().rank() >= sources;
    const int fewest = tied_together && has_signal_each ? 1 : 6;
    Points from_spectrum;
    if (has_signal_each) {
        const Peaks peaks = fit.peaks(fit.spectrum(), sources + 1);
        from_spectrum =
            completed(peaks.points.topRows(std::min<int>(sources, peaks.points.rows())));
        if (fit.is_joint() && stand_alone(peaks, sources)) {
            descend(from_spectrum);
            if (is_good())
                return;
            d_minima.clear();
        }
    }
    // After the spectrum, each high peak of one source; then points all over the region.
    Points firsts;
    const auto start_number = [&](int number) -> Points {
        if (has_signal_each && number-- == 0)
            return from_spectrum;
        if (number == 0)
            firsts = fit.peaks(fit.scan_after(fit.no_points()), peaks_tried).points;
        if (number < firsts.rows())
            return completed(firsts.row(number));
        const Points points = scattered(fit.region(), sources - 1, number - firsts.rows());
        return stacked(points, fit.peaks(fit.scan_beside(points), 1).points);
    };
    // Sites apart that do not fit are searched again, with their errors counted as noise.
    const bool is_repeated = !tied_together && !fit.signals().is_capped();
    for (int tried = 1, fruitless = 0; tried <= most_starts; ++tried) {
        const double before =
            d_minima.empty() ? std::numeric_limits<double>::infinity() : best().misfit;
        if (auto solution = descend(start_number(tried - 1)))
            alternate(std::move(*solution));
        fruitless = best().misfit < 0.99 * before ? 0 : fruitless + 1;
        // Real arrays never fit to within the noise, but the right minimum leaves little.
        const bool is_close = fit.is_joint() && fit.share_left(best()) < 0.01;
        const int patience = most_starts / (is_repeated || is_close ? 6 : 2);
        if ((tried >= fewest && is_good()) || fruitless >= patience || d_descents_left <= 0)
            return;
    }
}

/// Starts where the two loudest sites' bearings cross if two sources trade theirs.
void Exploration::try_other_pairings() {
    const Manifold& manifold = fitting().manifold();
    if (manifold.sites() < 2)
        return;
    VectorXd energies = fitting().likelihood().energies();
    int first = 0, second = 0, tried = 0;
    energies.maxCoeff(&first);
    energies[first] = -1;
    energies.maxCoeff(&second);
    const Points points = best().points;
    for (Eigen::Index one = 0; one < points.rows(); ++one)
        for (Eigen::Index other = one + 1; other < points.rows(); ++other) {
            if (tried++ == most_pairings_tried)
                return;
            Points start = points;
            for (const auto& [own, traded] : {std::pair{one, other}, {other, one}})
                start.row(own) = crossing(manifold, first, point_at(points, own), second,
                                          point_at(points, traded));
            descend(start);
        }
}

/// Of mirror images, users mean the one that the arrays face.
void Exploration::prefer_ahead() {
    const Manifold& manifold = fitting().manifold();
    const double tie = 1.0001 * best().misfit + 0.01;
    auto ahead = d_minima.begin();
    for (auto each = ahead + 1; each != d_minima.end() && each->misfit < tie; ++each)
        if (how_far_ahead(manifold, each->points) > how_far_ahead(manifold, ahead->points))
            ahead = each;
    std::rotate(d_minima.begin(), ahead, ahead + 1);
}

Points Exploration::completed(Points points) const {
    while (points.rows() < fitting().sources()) {
        const GridValues scan = fitting().scan_after(nudged(fitting().region(), points));
        points = stacked(points, fitting().peaks(scan, 1).points);
    }
    return points;
}

/// The peaks that might match the highest; and for several sources, all until one fits.
bool Exploration::is_worth_trying(const Peaks& peaks, Eigen::Index at) const {
    return peaks.ceilings[at] >= 0.97 * peaks.values[0] - 30 ||
           (fitting().sources() > 1 && !is_good());
}

std::optional<Solution> Exploration::descend(const Points& start) {
    --d_descents_left;
    const Region& region = fitting().region();
    Solution solution = fitting().fit(nudged(region, start));
    const auto same = std::find_if(d_minima.begin(), d_minima.end(), [&](const Solution& known) {
        return std::abs(solution.misfit - known.misfit) < 0.05 * known.misfit + 5 &&
               same_points(region, solution.points, known.points);
    });
    if (same != d_minima.end()) {
        if (solution.misfit > 0.99 * same->misfit - 0.1)
            return std::nullopt;
        d_minima.erase(same);
    }
    const auto is_worse = [&](const Solution& known) { return known.misfit > solution.misfit; };
    d_minima.insert(std::find_if(d_minima.begin(), d_minima.end(), is_worse), solution);
    return solution;
}

void Exploration::alternate(Solution solution) {
    const Fitting& fit = fitting();
    for (int turn = 0, settled = 0; turn < 6 * fit.sources(); ++turn) {
        const int source = turn % fit.sources();
        const Peaks peaks =
            fit.peaks(fit.scan_instead(solution, source, *fit.setting().steering), peaks_tried);
        ++settled;
        for (Eigen::Index at = 0; at < peaks.points.rows(); ++at) {
            if (!is_worth_trying(peaks, at) || steps_apart(fit.region(), point_at(peaks.points, at),
                                                           point_at(solution.points, source)) < 1.5)
                continue;
            Points start = solution.points;
            start.row(source) = peaks.points.row(at);
            if (auto moved = descend(start); moved && moved->misfit < solution.misfit - 0.1) {
                solution = std::move(*moved);
                settled = 0;
                break;
            }
        }
        if (settled == fit.sources() || d_descents_left <= 0)
            return;
    }
}

} // namespace gr::directloc
