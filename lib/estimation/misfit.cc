// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/misfit.h"

#include <algorithm>

namespace gr::directloc {

/// The derivatives of H. Each is one unknown's effect on one source's column at one site.
struct Misfit::Changes {
    struct Place {
        int unknown, site, source;
    };

    Changes(int rows, int most) : vectors(rows, most), slopes(3 * rows) {}

    std::vector<Place> places;
    MatrixXcd vectors;
    VectorXcd slopes;
};

Misfit::Misfit(const Manifold& manifold, const Observation& observation, int sources)
    : d_manifold(manifold), d_observation(observation), d_sources(sources),
      d_coordinates(sources * static_cast<int>(manifold.free_axes().size())),
      d_sigmas(MatrixXd::Zero(manifold.sites(), errors_per_site)),
      d_error_places(manifold.sites(), errors_per_site) {
    const Region& region = manifold.region();
    if (observation.band_offsets.size() > 0)
        d_mean_offsets = observation.band_offsets.colwise().mean();
    int next = d_coordinates;
    for (int site = 0; site < manifold.sites(); ++site) {
        const SiteGeometry& geometry = manifold.site(site);
        if (!region.finds_direction())
            d_sigmas.row(site)
                .segment(east, region.nodes[2] > 1 ? 3 : 2)
                .setConstant(geometry.position_error);
        d_sigmas(site, heading) = geometry.heading_error;
        if (observation.joint && observation.band_offsets.size() > 0) {
            // To a distant source, a misplaced site is a site with a wrong clock.
            const double travel =
                region.finds_direction() ? geometry.position_error / manifold.speed() : 0;
            d_sigmas(site, clock) =
                std::hypot(geometry.clock_error, travel, observation.clock_slack[site]);
        }
        for (int error = 0; error < errors_per_site; ++error)
            d_error_places(site, error) = d_sigmas(site, error) > 0 ? next++ : -1;
    }
    d_first_gain = next;
    d_unknowns = d_first_gain + (observation.joint ? 2 * manifold.sites() * sources : 0);
}

void Misfit::pack(const Solution& solution, VectorXd& values) const {
    for (Eigen::Index at = 0; at < d_error_places.size(); ++at)
        if (d_error_places(at) >= 0)
            values[d_error_places(at)] = solution.site_errors(at);
    for (Eigen::Index at = 0; at < solution.gains.size(); ++at)
        values.segment<2>(d_first_gain + 2 * at) << solution.gains(at).real(),
            solution.gains(at).imag();
}

void Misfit::unpack(const VectorXd& values, Solution& solution) const {
    for (Eigen::Index at = 0; at < d_error_places.size(); ++at)
        solution.site_errors(at) = d_error_places(at) >= 0 ? values[d_error_places(at)] : 0;
    for (Eigen::Index at = 0; at < solution.gains.size(); ++at)
        solution.gains(at) = {values[d_first_gain + 2 * at], values[d_first_gain + 2 * at + 1]};
}

MatrixXcd Misfit::columns(const Solution& solution, int band) const {
    MatrixXcd columns(d_manifold.channels(), d_sources);
    for (int site = 0; site < d_manifold.sites(); ++site)
        for (int source = 0; source < d_sources; ++source)
            write_column(solution, band, site, source, &columns(d_manifold.first(site), source),
                         nullptr);
    return columns;
}

void Misfit::measure(Solution& solution) const {
    evaluate(solution, nullptr);
}

Quadratic Misfit::expand(Solution& solution) const {
    Quadratic expansion{0, VectorXd::Zero(d_unknowns), MatrixXd::Zero(d_unknowns, d_unknowns)};
    evaluate(solution, &expansion);
    // Each pair was added once, and each diagonal term halved.
    expansion.curvature += expansion.curvature.transpose().eval();
    for (Eigen::Index at = 0; at < d_error_places.size(); ++at)
        if (const int place = d_error_places(at); place >= 0) {
            expansion.curvature(place, place) += 1;
            expansion.downhill[place] -= solution.site_errors(at);
        }
    expansion.cost = solution.misfit;
    return expansion;
}

void Misfit::evaluate(Solution& solution, Quadratic* expansion) const {
    const int sites = d_manifold.sites(), together = d_observation.joint ? sites : 1;
    std::optional<Changes> changes;
    if (expansion) {
        int largest = 0;
        for (int site = 0; site < sites; ++site)
            largest = std::max(largest, d_manifold.size(site));
        constexpr int most_for_each_column = 3 + errors_per_site + 2;
        changes.emplace(largest, together * d_sources * most_for_each_column);
    }
    solution.site_misfits.setZero(sites);
    for (int band = 0; band < static_cast<int>(d_observation.data.size()); ++band)
        for (int site = 0; site < sites; site += together)
            add_sites(solution, band, site, site + together, changes ? &*changes : nullptr,
                      expansion);
    solution.misfit = solution.site_misfits.sum() + solution.site_errors.squaredNorm();
}

void Misfit::write_column(const Solution& solution, int band, int site, int source, Complex* column,
                          Changes* changes) const {
    const Eigen::Matrix<double, 1, errors_per_site> errors =
        solution.site_errors.row(site).cwiseProduct(d_sigmas.row(site));
    const bool has_position = !d_manifold.region().finds_direction();
    const bool wide = d_observation.band_offsets.size() > 0;
    const int size = d_manifold.size(site), axes = d_manifold.region().axes();

    // Moving and turning a site is moving and turning the source the other way.
    Point shifted = solution.points.row(source).transpose();
    if (has_position)
        shifted -= errors.segment<3>(east).transpose();
    const bool is_turned = errors[heading] != 0;
    const Point seen = is_turned ? d_manifold.turned(site, shifted, -errors[heading]) : shifted;
    const double offset = wide ? d_observation.band_offsets(band, source) : 0;
    d_manifold.respond(site, seen, offset, column, changes ? changes->slopes.data() : nullptr);

    // Measured from the source's mean frequency, so that a delay leaves its gain alone.
    const double from_mean = wide ? offset - d_mean_offsets[source] : 0;
    Complex lag = 1;
    if (wide)
        lag = std::polar(1.0, -2 * pi * from_mean *
                                  (d_manifold.delay(site, shifted) + errors[clock] -
                                   d_observation.removed_delays[site]));
    const Complex gain = d_observation.joint ? lag * solution.gains(site, source) : lag;
    const double* whitening = d_observation.whitening.data() + d_manifold.first(site);

    // An unknown moves the point that the site sees, and scales the column.
    const auto add = [&](int unknown, const Point& move, Complex scale) {
        Complex* vector = changes->vectors.col(changes->places.size()).data();
        changes->places.push_back({unknown, site, source});
        for (int element = 0; element < size; ++element) {
            Complex moved = 0;
            for (int axis = 0; axis < axes; ++axis)
                moved += move[axis] * changes->slopes[axis * size + element];
            vector[element] = (gain * moved + scale * column[element]) * whitening[element];
        }
    };
    if (changes) {
        const Complex per_second = gain * Complex(0, -2 * pi * from_mean);
        const Point still = Point::Zero(axes);
        const Point delay_slope = wide ? d_manifold.delay_slope(site, shifted) : still;
        const auto add_shift = [&](int unknown, int axis, double by) {
            Point move = by * Point::Unit(axes, axis);
            if (is_turned)
                move = d_manifold.turned(site, shifted + move, -errors[heading]) - seen;
            add(unknown, move, by * delay_slope[axis] * per_second);
        };
        int unknown = source * static_cast<int>(d_manifold.free_axes().size());
        for (const int axis : d_manifold.free_axes())
            add_shift(unknown++, axis, 1);
        for (int axis = 0; axis < 3; ++axis)
            if (d_error_places(site, east + axis) >= 0)
                add_shift(d_error_places(site, east + axis), axis, -d_sigmas(site, east + axis));
        if (d_error_places(site, heading) >= 0)
            add(d_error_places(site, heading),
                -d_sigmas(site, heading) * d_manifold.bearing_slope(site, seen), 0);
        if (d_error_places(site, clock) >= 0)
            add(d_error_places(site, clock), still, d_sigmas(site, clock) * per_second);
        const int pair = 2 * (source * d_manifold.sites() + site);
        if (d_observation.joint) {
            add(d_first_gain + pair, still, lag);
            add(d_first_gain + pair + 1, still, lag * Complex(0, 1));
        }
    }
    for (int element = 0; element < size; ++element)
        column[element] *= gain * whitening[element];
}

void Misfit::add_sites(Solution& solution, int band, int begin, int end, Changes* changes,
                       Quadratic* expansion) const {
    const int top = d_manifold.first(begin), rows = d_manifold.first(end) - top;
    const auto rows_of = [&](auto& matrix, int site) {
        return matrix.middleRows(d_manifold.first(site) - top, d_manifold.size(site));
    };
    MatrixXcd columns(rows, d_sources), left = d_observation.data[band].middleRows(top, rows);
    if (changes)
        changes->places.clear();
    for (int site = begin; site < end; ++site) {
        rows_of(left, site) *= solution.site_weights[site];
        for (int source = 0; source < d_sources; ++source)
            write_column(solution, band, site, source,
                         &columns(d_manifold.first(site) - top, source), changes);
    }
    // The ridge is the rank test: two sources in line with a site count there as one.
    const MatrixXcd gram = inner(columns, columns);
    const MatrixXcd root = inverse_root(gram, 1e-11 * gram.trace().real() + 1e-100);
    const MatrixXcd basis = columns.lazyProduct(root.adjoint()), seen = inner(basis, left);
    left -= basis.lazyProduct(seen);
    for (int site = begin; site < end; ++site)
        solution.site_misfits[site] += rows_of(left, site).squaredNorm();
    if (!changes)
        return;

    const MatrixXcd signals = inner(root, seen);
    const MatrixXcd signal_powers = signals.lazyProduct(signals.adjoint());
    const MatrixXcd pull = left.lazyProduct(signals.adjoint());
    const int count = static_cast<int>(changes->places.size());
    MatrixXcd inside(d_sources, count);
    for (int index = 0; index < count; ++index) {
        const auto [unknown, site, source] = changes->places[index];
        const int size = d_manifold.size(site);
        const auto vector = changes->vectors.col(index).head(size);
        inside.col(index) = rows_of(basis, site).adjoint().lazyProduct(vector);
        expansion->downhill[unknown] += vector.dot(rows_of(pull, site).col(source)).real();
        for (int other = 0; other <= index; ++other) {
            const Changes::Place& place = changes->places[other];
            Complex outside = 0;
            for (int at = 0; at < d_sources; ++at)
                outside -= std::conj(inside(at, other)) * inside(at, index);
            if (place.site == site)
                outside += changes->vectors.col(other).head(size).dot(vector);
            expansion->curvature(place.unknown, unknown) +=
                (outside * signal_powers(source, place.source)).real() * (other == index ? 0.5 : 1);
        }
    }
}

} // namespace gr::directloc
