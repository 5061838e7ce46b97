// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gr::directloc::moving {

/// A table has a column for each degree of bearing, and one more that repeats the first.
constexpr int table_columns = 361;
/// A wall is remembered for so many looks.
constexpr int wall_ages = 12;
/// The places that are weighed side by side.
constexpr int road_lanes = 64;

/// angles = atan2(y - from_y, x - from_x) in degrees, and squares = the squared distances.
void angles_from(const float* y, const float* x, float from_y, float from_x, int count,
                 float* angles, float* squares);

/// Interpolates a table at bearings in degrees. Each value's row starts at its entry of `starts`.
void look_up(const float* table, const int* starts, const float* bearings, int count,
             float* values);

/// How the state of the way to a source changes from one look to the next.
struct Change {
    float clear_to_clear, blocked_to_clear, same_wall;
};

/// For each lane, the chance of a clear way and then of a wall of each age.
struct Lanes {
    alignas(64) float chances[1 + wall_ages][road_lanes];
    /// Their sum, by which the next step divides.
    alignas(64) float sum[road_lanes];
};

/// One step of the forward algorithm. `if_clear` has a likelihood for each lane, and `if_wall` one
/// for each age of a wall.
void step_lanes(const Change& change, const float* if_clear, const float* if_wall, Lanes& lanes);

} // namespace gr::directloc::moving
