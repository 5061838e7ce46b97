// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/steering_table.h"

#include <Eigen/Geometry>
#include <algorithm>
#include <limits>

namespace gr::directloc {

namespace {

constexpr int max_lobes = 6, max_azimuths = 1440, max_elevations = 16;
/// Radians of phase, at the outermost element, between two directions of a table.
constexpr double phase_step = 0.5;
/// A peak of the beam pattern below this fraction of the highest is only a sidelobe.
constexpr double min_share_of_best = 0.4;
/// A floor on a lobe's noise variance, since finite differences cannot resolve a sharper lobe. It
/// is about a millimetre at 1 km.
constexpr double min_noise = 1e-11;
/// Two sources near one bearing leave a second signal that is mostly the difference of their
/// echoes. So a fainter source also has a lobe at the louder one, as broad as this residual makes
/// it (S4).
constexpr double unresolved_residual = 0.15;

Vector3d unit_vector(double azimuth, double elevation) {
    const double horizontal = std::cos(elevation);
    return {horizontal * std::sin(azimuth), horizontal * std::cos(azimuth), std::sin(elevation)};
}

template <typename Columns>
void project_out(const MatrixXcd& orthonormal, Columns&& columns) {
    for (Eigen::Index at = 0; at < orthonormal.cols(); ++at)
        for (Eigen::Index column = 0; column < columns.cols(); ++column)
            columns.col(column) -=
                orthonormal.col(at).dot(columns.col(column)) * orthonormal.col(at);
}

/// Treats steering vectors as the signature was treated: whitened, with cancelled paths removed.
template <typename Columns>
void whiten_and_cancel(const SpatialSignature& signature, Columns& columns) {
    columns.array().colwise() *= signature.whitening.array().cast<Complex>();
    project_out(signature.cancelled, columns);
}

} // namespace

SteeringTable::SteeringTable(std::shared_ptr<const Manifold> manifold)
    : d_manifold(std::move(manifold)) {
    for (int site = 0; site < d_manifold->sites(); ++site)
        d_tables.push_back(table_of(site));
}

Vector3d SteeringTable::direction(int site, const Point& point) const {
    const Vector3d ray = d_manifold->towards(site, point);
    const double length = ray.norm();
    return length > 0 ? Vector3d(ray / length) : Vector3d::UnitY();
}

double SteeringTable::range(int site, const Point& point) const {
    if (d_manifold->region().finds_direction())
        return std::numeric_limits<double>::infinity();
    // A point among the elements has no direction.
    const double nearest = 2 * d_manifold->site(site).offsets.colwise().norm().maxCoeff() + 1e-6;
    return std::max(d_manifold->towards(site, point).norm(), nearest);
}

SteeringTable::Table SteeringTable::table_of(int site) const {
    const Region& region = d_manifold->region();
    const SiteGeometry& geometry = d_manifold->site(site);
    Table table;
    double range = std::numeric_limits<double>::infinity();
    if (region.finds_direction()) {
        table.lowest = region.low[1] * radians_per_degree;
        table.highest = region.high[1] * radians_per_degree;
    } else {
        const Vector3d low = Vector3d(region.low) - geometry.position;
        const Vector3d high = Vector3d(region.high) - geometry.position;
        const double far = low.cwiseAbs().cwiseMax(high.cwiseAbs()).head<2>().norm();
        // The little ground right beside a mast is left out, to spare the table its steep
        // directions.
        const double near = std::max(low.cwiseMax(-high).cwiseMax(0).head<2>().norm(), far / 30);
        table.lowest = std::atan2(low.z(), low.z() < 0 ? near : far);
        table.highest = std::atan2(high.z(), high.z() > 0 ? near : far);
        range = std::hypot(far / 2, (low.z() + high.z()) / 2) + 1e-6;
    }
    const Eigen::Matrix3Xd centred = geometry.offsets.colwise() - geometry.offsets.rowwise().mean();
    const double phases = d_manifold->wavenumber() * centred.colwise().norm().maxCoeff();
    const double least = geometry.pattern.table.size() > 0 ? 180 : 24;
    table.azimuths =
        static_cast<int>(std::clamp(2 * pi * phases / phase_step, least, 1.0 * max_azimuths));
    const double rows = (table.highest - table.lowest) * phases / phase_step;
    table.elevations = 1 + static_cast<int>(std::min(rows, max_elevations - 1.0));
    const int nodes = table.azimuths * table.elevations;
    table.directions.resize(3, nodes);
    table.responses.resize(d_manifold->size(site), nodes);
    for (int node = 0; node < nodes; ++node) {
        const int row = node / table.azimuths;
        const double share = (row + 0.5) / table.elevations;
        // Off the axes, on which a symmetric array has no slope.
        table.directions.col(node) =
            unit_vector(2 * pi * (node % table.azimuths + 0.3) / table.azimuths,
                        table.lowest + share * (table.highest - table.lowest));
        table.responses.col(node) = response(site, table.directions.col(node), range);
    }
    return table;
}

VectorXcd SteeringTable::response(int site, const Vector3d& direction, double range,
                                  double offset) const {
    Point point = d_manifold->site(site).position + range * direction;
    if (d_manifold->region().finds_direction())
        point = angles_of(direction);
    VectorXcd values(d_manifold->size(site));
    d_manifold->respond(site, point, offset, values.data());
    return values;
}

Lobe SteeringTable::expand(int site, const SpatialSignature& signature, const Vector3d& direction,
                           double range) const {
    constexpr double delta = 1e-5;
    Matrix3d axes;
    axes.col(0) = direction.unitOrthogonal();
    axes.col(1) = direction.cross(axes.col(0));
    axes.col(2) = direction;
    // The phases depend on frequency times direction, so the derivative along the direction is that
    // by frequency.
    Eigen::Matrix<Complex, Eigen::Dynamic, 4> columns(d_manifold->size(site), 4);
    for (const int axis : {0, 1})
        columns.col(axis) = response(site, direction + delta * axes.col(axis), range);
    columns.col(2) = response(site, direction, range, delta * d_manifold->frequency());
    columns.col(3) = response(site, direction, range);
    whiten_and_cancel(signature, columns);
    columns /= columns.col(3).norm() + 1e-100;
    const auto unit = columns.col(3);
    for (int axis = 0; axis < 3; ++axis)
        columns.col(axis) = (columns.col(axis) - unit.dot(columns.col(axis)) * unit) / delta;

    const Eigen::Matrix<Complex, 1, 4> beams = signature.vector.adjoint().lazyProduct(columns);
    const double explained = std::norm(beams[3]);
    const auto slopes = columns.leftCols<3>();
    const Matrix3d curvature = explained * slopes.adjoint().lazyProduct(slopes).real();
    Lobe lobe;
    lobe.direction = direction;
    lobe.residual = std::max(1 - explained, 0.0);
    lobe.slope = axes * (beams.head<3>().adjoint() * beams[3]).real();
    lobe.curvature = axes * curvature * axes.transpose();
    lobe.noise = std::max(signature.noise, min_noise);
    return lobe;
}

Lobe SteeringTable::climb(int site, const SpatialSignature& signature, const Vector3d& start,
                          double range) const {
    const Table& table = d_tables[site];
    const double stride = 2 * pi / table.azimuths;
    Lobe lobe = expand(site, signature, start, range);
    double damping = 1;
    constexpr int max_trials = 100;
    for (int trial = 0; trial < max_trials; ++trial) {
        const double azimuth = azimuth_of(lobe.direction), elevation = elevation_of(lobe.direction);
        Eigen::Matrix<double, 3, 2> moves;
        moves << clockwise(lobe.direction), unit_vector(azimuth, elevation + pi / 2);
        const Eigen::Vector2d gradient = moves.transpose() * lobe.slope;
        const double lowest = std::min(table.lowest, elevation);
        const double highest = std::max(table.highest, elevation);
        const bool at_bound =
            gradient[1] > 0 ? elevation > highest - 1e-9 : elevation < lowest + 1e-9;
        Eigen::Matrix2d curvature_2d = moves.transpose() * lobe.curvature * moves;
        curvature_2d.diagonal().array() += gradient.array().abs() / (4 * stride) + 1e-12;
        const Eigen::Vector2d step =
            (at_bound ? Eigen::Vector2d(gradient[0] / curvature_2d(0, 0), 0)
                      : (curvature_2d.inverse() * gradient).eval()) /
            damping;
        // Converged once the step is a small fraction of the direction's own error.
        lobe.converged = gradient.dot(step) <= 3e-4 * (lobe.residual + lobe.noise);
        if (lobe.converged || !step.allFinite())
            break;
        const Vector3d next =
            unit_vector(azimuth + step[0], std::clamp(elevation + step[1], lowest, highest));
        if (Lobe there = expand(site, signature, next, range); there.residual < lobe.residual)
            lobe = there;
        else
            damping *= 3;
    }
    return lobe;
}

VectorXd SteeringTable::beam_pattern(int site, const SpatialSignature& signature) const {
    MatrixXcd responses = d_tables[site].responses;
    whiten_and_cancel(signature, responses);
    return inner(signature.vector, responses).colwise().squaredNorm().array() /
           (responses.colwise().squaredNorm().array() + 1e-100);
}

Lobe SteeringTable::best_lobe(int site, const SpatialSignature& signature, double range) const {
    Eigen::Index node = 0;
    beam_pattern(site, signature).maxCoeff(&node);
    return climb(site, signature, d_tables[site].directions.col(node), range);
}

VectorXcd SteeringTable::nearest_response(int site, const SpatialSignature& signature,
                                          const Point& near) const {
    const double distance = range(site, near);
    VectorXcd values = response(site, best_lobe(site, signature, distance).direction, distance);
    whiten_and_cancel(signature, values);
    return values.normalized();
}

std::vector<Lobe> SteeringTable::lobes(int site, const SpatialSignature& signature,
                                       const Point& near) const {
    if (signature.residual_dimensions() < 1)
        return {};
    const Table& table = d_tables[site];
    const VectorXd fits = beam_pattern(site, signature);
    std::vector<int> peaks;
    const double least = min_share_of_best * fits.maxCoeff();
    for (int node = 0; node < fits.size(); ++node) {
        const int row = node / table.azimuths, column = node % table.azimuths;
        bool is_peak = fits[node] >= least;
        for (int other = std::max(row - 1, 0);
             is_peak && other < std::min(row + 2, table.elevations); ++other)
            for (const int shift : {table.azimuths - 1, 0, 1})
                is_peak &=
                    fits[other * table.azimuths + (column + shift) % table.azimuths] <= fits[node];
        if (is_peak)
            peaks.push_back(node);
    }
    std::sort(peaks.begin(), peaks.end(), [&](int a, int b) { return fits[a] > fits[b]; });
    peaks.resize(std::min<std::size_t>(peaks.size(), max_lobes));

    const double distance = range(site, near), stride = 2 * pi / table.azimuths;
    std::vector<Lobe> found{climb(site, signature, direction(site, near), distance)};
    const auto is_known = [&](const Vector3d& direction, double within) {
        return std::any_of(found.begin(), found.end(), [&](const Lobe& lobe) {
            return (lobe.direction - direction).norm() < within;
        });
    };
    for (const int node : peaks)
        if (!is_known(table.directions.col(node), 0.7 * stride))
            if (const Lobe lobe = climb(site, signature, table.directions.col(node), distance);
                !is_known(lobe.direction, stride / 4))
                found.push_back(lobe);
    if (signature.principal.size() > 0) {
        const SpatialSignature louder{
            signature.principal, signature.noise, {}, signature.whitening, 0, {}};
        found.push_back(best_lobe(site, louder, distance));
        found.back().residual += unresolved_residual;
    }
    const auto is_not_finite = [](const Lobe& lobe) {
        return !std::isfinite(lobe.residual + lobe.noise + lobe.slope.sum() + lobe.curvature.sum());
    };
    found.erase(std::remove_if(found.begin(), found.end(), is_not_finite), found.end());
    std::stable_sort(found.begin(), found.end(),
                     [](const Lobe& a, const Lobe& b) { return a.residual < b.residual; });
    // An unfinished search has found no lobe. It is kept only if no other direction fits as well.
    if (!found.empty())
        found.erase(std::remove_if(found.begin() + 1, found.end(),
                                   [](const Lobe& lobe) { return !lobe.converged; }),
                    found.end());
    return found;
}

std::optional<Point> crossing(const Manifold& manifold, int one, const Vector3d& ray, int other,
                              const Vector3d& other_ray, Point near) {
    Eigen::Matrix2d rays;
    rays << ray.head<2>(), -other_ray.head<2>();
    const Eigen::Vector2d from = manifold.site(one).position.head<2>();
    const Eigen::Vector2d lengths =
        rays.inverse() * (manifold.site(other).position.head<2>() - from);
    if (!(lengths.allFinite() && lengths.minCoeff() > 0))
        return std::nullopt;
    near.head<2>() = from + lengths[0] * rays.col(0);
    return near;
}

} // namespace gr::directloc
