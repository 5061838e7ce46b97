// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/misfit.h"

#include <algorithm>

namespace gr::directloc {

/// The derivatives of the steering matrix H, stored sparsely. Each vector is the derivative of one
/// source's column at one site by one unknown.
struct Misfit::Jacobian {
    struct Entry {
        int unknown, site, source;
    };

    Jacobian(int rows, int most) : vectors(rows, most), slopes(3 * rows) {}

    std::vector<Entry> entries;
    MatrixXcd vectors;
    VectorXcd slopes;
};

Misfit::Misfit(const Manifold& manifold, const Observation& observation, int sources)
    : d_manifold(manifold), d_observation(observation), d_sources(sources),
      d_coordinates(sources * static_cast<int>(manifold.free_axes().size())),
      d_sigmas(MatrixXd::Zero(manifold.sites(), errors_per_site)),
      d_error_indices(manifold.sites(), errors_per_site) {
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
                std::hypot(geometry.clock_error, travel, observation.extra_clock_sigmas[site]);
        }
        for (int error = 0; error < errors_per_site; ++error)
            d_error_indices(site, error) = d_sigmas(site, error) > 0 ? next++ : -1;
    }
    d_first_gain = next;
    d_unknowns = d_first_gain + (observation.joint ? 2 * manifold.sites() * sources : 0);
}

void Misfit::pack(const Solution& solution, VectorXd& values) const {
    for (Eigen::Index at = 0; at < d_error_indices.size(); ++at)
        if (d_error_indices(at) >= 0)
            values[d_error_indices(at)] = solution.site_errors(at);
    for (Eigen::Index at = 0; at < solution.gains.size(); ++at)
        values.segment<2>(d_first_gain + 2 * at) << solution.gains(at).real(),
            solution.gains(at).imag();
}

void Misfit::unpack(const VectorXd& values, Solution& solution) const {
    for (Eigen::Index at = 0; at < d_error_indices.size(); ++at)
        solution.site_errors(at) = d_error_indices(at) >= 0 ? values[d_error_indices(at)] : 0;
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

QuadraticModel Misfit::expand(Solution& solution) const {
    QuadraticModel expansion{0, VectorXd::Zero(d_unknowns), MatrixXd::Zero(d_unknowns, d_unknowns)};
    evaluate(solution, &expansion);
    // `add_sites` added each off-diagonal pair once, and half of each diagonal term.
    expansion.curvature += expansion.curvature.transpose().eval();
    for (Eigen::Index at = 0; at < d_error_indices.size(); ++at)
        if (const int index = d_error_indices(at); index >= 0) {
            expansion.curvature(index, index) += 1;
            expansion.descent[index] -= solution.site_errors(at);
        }
    expansion.cost = solution.misfit;
    return expansion;
}

void Misfit::evaluate(Solution& solution, QuadraticModel* expansion) const {
    const int sites = d_manifold.sites(), group_size = d_observation.joint ? sites : 1;
    std::optional<Jacobian> jacobian;
    if (expansion) {
        int largest = 0;
        for (int site = 0; site < sites; ++site)
            largest = std::max(largest, d_manifold.size(site));
        constexpr int max_per_column = 3 + errors_per_site + 2;
        jacobian.emplace(largest, group_size * d_sources * max_per_column);
    }
    solution.site_misfits.setZero(sites);
    for (int band = 0; band < static_cast<int>(d_observation.data.size()); ++band)
        for (int site = 0; site < sites; site += group_size)
            add_sites(solution, band, site, site + group_size, jacobian ? &*jacobian : nullptr,
                      expansion);
    solution.misfit = solution.site_misfits.sum() + solution.site_errors.squaredNorm();
}

void Misfit::write_column(const Solution& solution, int band, int site, int source, Complex* column,
                          Jacobian* jacobian) const {
    const Eigen::Matrix<double, 1, errors_per_site> errors =
        solution.site_errors.row(site).cwiseProduct(d_sigmas.row(site));
    const bool has_position = !d_manifold.region().finds_direction();
    const bool is_wideband = d_observation.band_offsets.size() > 0;
    const int size = d_manifold.size(site), axes = d_manifold.region().axes();

    // Moving and turning a site is moving and turning the source the other way.
    Point shifted = solution.points.row(source).transpose();
    if (has_position)
        shifted -= errors.segment<3>(east).transpose();
    const bool is_turned = errors[heading] != 0;
    const Point apparent = is_turned ? d_manifold.turned(site, shifted, -errors[heading]) : shifted;
    const double offset = is_wideband ? d_observation.band_offsets(band, source) : 0;
    d_manifold.respond(site, apparent, offset, column,
                       jacobian ? jacobian->slopes.data() : nullptr);

    // The band's frequency counts from the source's mean frequency, so that a change of delay does
    // not change the phase of the source's gain.
    const double from_mean = is_wideband ? offset - d_mean_offsets[source] : 0;
    Complex delay_phasor = 1;
    if (is_wideband)
        delay_phasor = std::polar(1.0, -2 * pi * from_mean *
                                           (d_manifold.delay(site, shifted) + errors[clock] -
                                            d_observation.removed_delays[site]));
    const Complex gain =
        d_observation.joint ? delay_phasor * solution.gains(site, source) : delay_phasor;
    const double* whitening = d_observation.whitening.data() + d_manifold.first(site);

    // Adds the derivative by an unknown that moves the apparent point by `move`, and changes the
    // column's complex factor by `scale`.
    const auto add = [&](int unknown, const Point& move, Complex scale) {
        Complex* vector = jacobian->vectors.col(jacobian->entries.size()).data();
        jacobian->entries.push_back({unknown, site, source});
        for (int element = 0; element < size; ++element) {
            Complex moved = 0;
            for (int axis = 0; axis < axes; ++axis)
                moved += move[axis] * jacobian->slopes[axis * size + element];
            vector[element] = (gain * moved + scale * column[element]) * whitening[element];
        }
    };
    if (jacobian) {
        const Complex per_second = gain * Complex(0, -2 * pi * from_mean);
        const Point no_move = Point::Zero(axes);
        const Point delay_slope = is_wideband ? d_manifold.delay_slope(site, shifted) : no_move;
        const auto add_shift = [&](int unknown, int axis, double by) {
            Point move = by * Point::Unit(axes, axis);
            if (is_turned)
                move = d_manifold.turned(site, shifted + move, -errors[heading]) - apparent;
            add(unknown, move, by * delay_slope[axis] * per_second);
        };
        int unknown = source * static_cast<int>(d_manifold.free_axes().size());
        for (const int axis : d_manifold.free_axes())
            add_shift(unknown++, axis, 1);
        for (int axis = 0; axis < 3; ++axis)
            if (d_error_indices(site, east + axis) >= 0)
                add_shift(d_error_indices(site, east + axis), axis, -d_sigmas(site, east + axis));
        if (d_error_indices(site, heading) >= 0)
            add(d_error_indices(site, heading),
                -d_sigmas(site, heading) * d_manifold.bearing_slope(site, apparent), 0);
        if (d_error_indices(site, clock) >= 0)
            add(d_error_indices(site, clock), no_move, d_sigmas(site, clock) * per_second);
        const int pair = 2 * (source * d_manifold.sites() + site);
        if (d_observation.joint) {
            add(d_first_gain + pair, no_move, delay_phasor);
            add(d_first_gain + pair + 1, no_move, delay_phasor * Complex(0, 1));
        }
    }
    for (int element = 0; element < size; ++element)
        column[element] *= gain * whitening[element];
}

void Misfit::add_sites(Solution& solution, int band, int begin, int end, Jacobian* jacobian,
                       QuadraticModel* expansion) const {
    const int top = d_manifold.first(begin), rows = d_manifold.first(end) - top;
    const auto rows_of = [&](auto& matrix, int site) {
        return matrix.middleRows(d_manifold.first(site) - top, d_manifold.size(site));
    };
    MatrixXcd columns(rows, d_sources), residual = d_observation.data[band].middleRows(top, rows);
    if (jacobian)
        jacobian->entries.clear();
    for (int site = begin; site < end; ++site) {
        rows_of(residual, site) *= solution.site_weights[site];
        for (int source = 0; source < d_sources; ++source)
            write_column(solution, band, site, source,
                         &columns(d_manifold.first(site) - top, source), jacobian);
    }
    // The ridge makes two sources with the same steering vector count as one.
    const MatrixXcd gram = inner(columns, columns);
    const MatrixXcd root = inverse_cholesky(gram, 1e-11 * gram.trace().real() + 1e-100);
    const MatrixXcd basis = columns.lazyProduct(root.adjoint()),
                    coefficients = inner(basis, residual);
    residual -= basis.lazyProduct(coefficients);
    for (int site = begin; site < end; ++site)
        solution.site_misfits[site] += rows_of(residual, site).squaredNorm();
    if (!jacobian)
        return;

    // Kaufman's Gauss-Newton terms, for derivatives D and E of H and the projector Q off its span:
    //   descent = Re tr(T^H D^H Q Y),  curvature = Re tr(T^H D^H Q E T).
    const MatrixXcd signals = inner(root, coefficients);
    const MatrixXcd signal_powers = signals.lazyProduct(signals.adjoint());
    const MatrixXcd residual_by_signal = residual.lazyProduct(signals.adjoint());
    const int count = static_cast<int>(jacobian->entries.size());
    MatrixXcd in_span(d_sources, count);
    for (int index = 0; index < count; ++index) {
        const auto [unknown, site, source] = jacobian->entries[index];
        const int size = d_manifold.size(site);
        const auto vector = jacobian->vectors.col(index).head(size);
        in_span.col(index) = rows_of(basis, site).adjoint().lazyProduct(vector);
        expansion->descent[unknown] +=
            vector.dot(rows_of(residual_by_signal, site).col(source)).real();
        for (int other = 0; other <= index; ++other) {
            const Jacobian::Entry& entry = jacobian->entries[other];
            Complex out_of_span = 0;
            for (int at = 0; at < d_sources; ++at)
                out_of_span -= std::conj(in_span(at, other)) * in_span(at, index);
            if (entry.site == site)
                out_of_span += jacobian->vectors.col(other).head(size).dot(vector);
            expansion->curvature(entry.unknown, unknown) +=
                (out_of_span * signal_powers(source, entry.source)).real() *
                (other == index ? 0.5 : 1);
        }
    }
}

} // namespace gr::directloc
