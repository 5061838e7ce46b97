// SPDX-License-Identifier: GPL-3.0-or-later
#include "moving/road.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::directloc::moving {

namespace {

using Lane = Eigen::Array<float, road_lanes, 1>;
using Ages = Eigen::Array<double, wall_ages, 1>;

/// Products of more looks than this could leave the range of doubles.
constexpr int looks_between_logs = 16;

Ages ages_of(const float* walls) {
    return Eigen::Map<const Eigen::Array<float, wall_ages, 1>>(walls).cast<double>();
}

/// Each wall is one look older, and the oldest stay so.
Ages aged(const Ages& walls) {
    Ages older = Ages::Zero();
    older.tail<wall_ages - 1>() = walls.head<wall_ages - 1>();
    older[wall_ages - 1] += walls[wall_ages - 1];
    return older;
}

} // namespace

FloatRows wall_likelihoods(const BySlot& tables, const Eigen::VectorXi& slots,
                           const DoubleRows& places, const Eigen::VectorXi& wanted,
                           const BySlot& images) {
    const int count = static_cast<int>(images.cols());
    const Eigen::ArrayXi starts = Eigen::ArrayXi::Zero(count);
    Eigen::ArrayXf bearings(count), squares(count), own(count), earlier(count), chances(count);
    FloatRows likelihoods = FloatRows::Ones(wanted.size(), wall_ages);
    for (int row = 0; row < wanted.size(); ++row) {
        const int look = wanted[row];
        chances = images.row(2).transpose();
        float sum = 1;
        for (int age = 0; age < wall_ages && age <= look; ++age) {
            const Eigen::RowVector3d from = places.row(look - age) - places.row(look);
            angles_from(images.row(0).data(), images.row(1).data(), from[0], from[1], count,
                        bearings.data(), squares.data());
            bearings += images.row(3).transpose().array();
            look_up(tables.row(slots[look - age]).data(), starts.data(), bearings.data(), count,
                    age == 0 ? own.data() : earlier.data());
            if (age == 0)
                continue;
            chances = chances * earlier * (1 / sum) + 1e-20F;
            sum = chances.sum();
            likelihoods.row(row).tail(wall_ages - age).setConstant((chances * own).sum() / sum);
        }
    }
    return likelihoods;
}

Road::Road(const BySlot& tables, const BySlot& walls, Eigen::VectorXi slots,
           const DoubleRows& places, FloatRows changes, double stray, double near)
    : d_tables(tables.data(), tables.rows(), tables.cols(),
               Eigen::OuterStride<>(tables.outerStride())),
      d_slots(std::move(slots)), d_origin(places.colwise().mean()),
      d_walls(walls(d_slots, Eigen::all)), d_places((places.rowwise() - d_origin).cast<float>()),
      d_changes(std::move(changes)), d_rows(static_cast<int>(tables.cols()) / table_columns),
      d_sound(1 - stray), d_near_squared(near * near) {}

Eigen::ArrayXXf Road::offsets_to(const Eigen::VectorXd& point) const {
    const Eigen::RowVector3f own = (point.transpose() - d_origin).cast<float>();
    return (-d_places).rowwise() + own;
}

Change Road::change_at(int look) const {
    return {d_changes(look, 0), d_changes(look, 1), d_changes(look, 2)};
}

void Road::read(int look, const float* bearings, const float* elevations, int count,
                float* values) const {
    const float* table = d_tables.row(d_slots[look]).data();
    int starts[road_lanes] = {};
    if (d_rows == 1)
        return look_up(table, starts, bearings, count, values);
    float rises[road_lanes], above[road_lanes];
    for (int at = 0; at < count; ++at) {
        const float row = (elevations[at] + 90) / 180 * (d_rows - 1);
        const int below = std::clamp(static_cast<int>(row), 0, d_rows - 2);
        starts[at] = below * table_columns;
        rises[at] = std::clamp(row - below, 0.0F, 1.0F);
    }
    look_up(table, starts, bearings, count, values);
    look_up(table + table_columns, starts, bearings, count, above);
    for (int at = 0; at < count; ++at)
        values[at] += rises[at] * (above[at] - values[at]);
}

Eigen::VectorXd Road::log_likelihoods(const DoubleRows& points, const FloatRows& terms,
                                      const FloatRows& errors) const {
    Eigen::VectorXd logs(points.rows());
    Eigen::Array<float, road_lanes, 3> at;
    Eigen::Array<float, road_lanes, Eigen::Dynamic> own_errors(road_lanes, errors.cols());
    Lane bearings, squares, level, elevations, unused, if_clear;
    for (Eigen::Index first = 0; first < points.rows(); first += road_lanes) {
        const auto count = std::min<Eigen::Index>(road_lanes, points.rows() - first);
        at.setZero(), own_errors.setZero();
        at.topRows(count) = (points.middleRows(first, count).rowwise() - d_origin).cast<float>();
        own_errors.topRows(count) = errors.middleRows(first, count);
        Lanes lanes{};
        std::fill_n(lanes.chances[0], road_lanes, 1.0F);
        std::fill_n(lanes.sum, road_lanes, 1.0F);
        Eigen::Array<double, road_lanes, 1> product, total;
        product.setOnes(), total.setZero();
        for (int look = 0; look < d_slots.size(); ++look) {
            angles_from(&at(0, 0), &at(0, 1), d_places(look, 0), d_places(look, 1), road_lanes,
                        bearings.data(), squares.data());
            for (int term = 0; term < terms.cols(); ++term)
                if (terms(look, term) != 0)
                    bearings += terms(look, term) * own_errors.col(term);
            if (d_rows > 1) {
                level = squares.sqrt();
                angles_from(&at(0, 2), level.data(), d_places(look, 2), 0, road_lanes,
                            elevations.data(), unused.data());
            }
            read(look, bearings.data(), elevations.data(), road_lanes, if_clear.data());
            if_clear = 1 + d_sound * squares / (squares + d_near_squared) * (if_clear - 1);
            step_lanes(change_at(look), if_clear.data(), walls_at(look), lanes);
            product *= Eigen::Map<const Lane>(lanes.sum).cast<double>();
            if (look % looks_between_logs == looks_between_logs - 1)
                total += product.log(), product.setOnes();
        }
        logs.segment(first, count) = (total + product.log()).head(count);
    }
    return logs;
}

Followed Road::follow(const Eigen::VectorXd& point, const Eigen::VectorXf& bearings) const {
    const int looks = static_cast<int>(d_slots.size());
    const Eigen::ArrayXXf offsets = offsets_to(point);
    Followed result;
    result.counts = result.by_bearing = result.by_elevation = Eigen::VectorXd::Zero(looks);
    Eigen::VectorXd if_clear(looks), sums(looks), chances(looks);
    double clear = 1;
    Ages walls = Ages::Zero();
    for (int look = 0; look < looks; ++look) {
        const auto offset = offsets.row(look).matrix();
        const float square = offset.head<2>().squaredNorm(), at = bearings[look];
        const float up = d_rows > 1 ? std::atan2(offset[2], std::sqrt(square)) * (180 / M_PI) : 0;
        const float around[] = {at, at - 0.5F, at + 0.5F, at, at};
        const float rises[] = {up, up, up, up - 1, up + 1};
        float values[5] = {};
        read(look, around, rises, d_rows > 1 ? 5 : 3, values);
        const double sound = d_sound * square / (square + d_near_squared);
        if_clear[look] = 1 + sound * (values[0] - 1);
        result.counts[look] = sound * values[0] / if_clear[look];
        result.by_bearing[look] = sound * (values[2] - values[1]) / if_clear[look];
        result.by_elevation[look] = sound * (values[4] - values[3]) / 2 / if_clear[look];

        const Change change = change_at(look);
        const double to_clear =
            change.clear_to_clear * clear + change.blocked_to_clear * (1 - clear);
        walls = aged(walls) * change.same_wall * ages_of(walls_at(look));
        walls[0] = 1 - to_clear - change.same_wall * (1 - clear);
        sums[look] = to_clear * if_clear[look] + walls.sum();
        chances[look] = clear = to_clear * if_clear[look] / sums[look];
        walls /= sums[look];
        result.log_likelihood += std::log(sums[look]);
    }
    // Backwards: the likelihood of the later looks, given a clear way or a wall of each age.
    clear = 1, walls.setOnes();
    for (int look = looks - 1; look >= 0; --look) {
        chances[look] *= clear;
        const Change change = change_at(look);
        const double then_clear = if_clear[look] * clear, new_wall = walls[0];
        const Ages same = walls * change.same_wall * ages_of(walls_at(look));
        walls << same.tail<wall_ages - 1>(), same[wall_ages - 1];
        walls += change.blocked_to_clear * then_clear +
                 (1 - change.blocked_to_clear - change.same_wall) * new_wall;
        clear = change.clear_to_clear * then_clear + (1 - change.clear_to_clear) * new_wall;
        clear /= sums[look], walls /= sums[look];
    }
    for (Eigen::VectorXd* each : {&result.counts, &result.by_bearing, &result.by_elevation})
        each->array() *= chances.array();
    return result;
}

double Road::log_likelihood_of_walls() const {
    Ages walls = Ages::Constant(1.0 / wall_ages);
    double total = 0;
    for (int look = 0; look < d_slots.size(); ++look) {
        const double same = change_at(look).same_wall;
        walls = aged(walls) * same * ages_of(walls_at(look));
        walls[0] = 1 - same;
        total += std::log(walls.sum());
        walls /= walls.sum();
    }
    return total;
}

} // namespace gr::directloc::moving
