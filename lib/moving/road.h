// SPDX-License-Identifier: GPL-3.0-or-later
// The likelihood of a source's place, given looks that are each clear or else hear a wall.
#pragma once

#include "moving/road_loops.h"

#include <gnuradio/directloc/api.h>

#include <Eigen/Core>

namespace gr::directloc::moving {

using FloatRows = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using DoubleRows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
/// A row for each slot. It is not copied.
using BySlot = Eigen::Ref<const FloatRows>;

/// For each of the `wanted` looks, and for each age: how much likelier the look is if it
/// hears the wall that so many looks before it heard, than if it hears any wall.
///
/// A wall shows an image of the source, which stands still. `images` has a column for each possible
/// one: its east and north from the look, its chance, and the degrees to add to its bearing.
/// `tables` have one row of bearings.
DIRECTLOC_API FloatRows wall_likelihoods(const BySlot& tables, const Eigen::VectorXi& slots,
                                         const DoubleRows& places, const Eigen::VectorXi& wanted,
                                         const BySlot& images);

/// What one place makes of each look.
struct Followed {
    double log_likelihood = 0;
    /// The chance that the way is clear and the look hears the source.
    Eigen::VectorXd counts;
    /// Of the log likelihood, by each look's bearing and elevation in degrees.
    Eigen::VectorXd by_bearing, by_elevation;
};

class DIRECTLOC_API Road {
public:
    /// `slots`, `places` and `changes` have a row for each look, in order. A slot's table has rows
    /// of elevation from -90 to 90 degrees, or one row. `stray` is the share of clear looks that
    /// point elsewhere, and within about `near` metres of a source a look has no one bearing of it.
    Road(const BySlot& tables, const BySlot& walls, Eigen::VectorXi slots, const DoubleRows& places,
         FloatRows changes, double stray, double near);

    /// For each of the points. Look i hears point p at its bearing plus terms[i] . errors[p].
    Eigen::VectorXd log_likelihoods(const DoubleRows& points, const FloatRows& terms,
                                    const FloatRows& errors) const;

    /// `bearings` are those at which the looks would hear the point.
    Followed follow(const Eigen::VectorXd& point, const Eigen::VectorXf& bearings) const;

    /// That there is nothing but one wall after another.
    double log_likelihood_of_walls() const;

    /// East, north and up from each look.
    Eigen::ArrayXXf offsets_to(const Eigen::VectorXd& point) const;
    float near_squared() const { return d_near_squared; }

private:
    /// A look's table at up to `road_lanes` directions. `elevations` is read only if it has rows.
    void read(int look, const float* bearings, const float* elevations, int count,
              float* values) const;
    Change change_at(int look) const;
    const float* walls_at(int look) const { return d_walls.row(look).data(); }

    Eigen::Map<const FloatRows, 0, Eigen::OuterStride<>> d_tables;
    Eigen::VectorXi d_slots;
    /// Places count from here, so that single precision is enough.
    Eigen::RowVector3d d_origin;
    FloatRows d_walls, d_places, d_changes;
    int d_rows;
    float d_sound, d_near_squared;
};

} // namespace gr::directloc::moving
