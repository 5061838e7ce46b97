// SPDX-License-Identifier: GPL-3.0-or-later
#include "moving/reflections.h"

#include "moving/road_chain.h"

#include <algorithm>
#include <cmath>

namespace gr::directloc::moving {

namespace {

constexpr int bearings = table_columns - 1;
using Circle = Eigen::Array<float, 1, bearings>;

/// result(b) = the mean of values(b + shift + e), where e is Gaussian. All are in degrees.
Circle convolve(const Circle& values, float shift, float sigma) {
    const int reach = std::min(static_cast<int>(3.5F * sigma) + 1, bearings / 2);
    const float turned = std::remainder(shift, float{bearings}), whole = std::round(turned);
    Eigen::Array<float, 1, 2 * bearings> twice;
    twice << values, values;
    Circle sum = Circle::Zero();
    float total = 0;
    for (int tap = -reach; tap <= reach; ++tap) {
        const float sigmas = (tap + whole - turned) / sigma;
        const float weight = std::exp(-sigmas * sigmas / 2);
        sum +=
            weight * twice.segment<bearings>((static_cast<int>(whole) + tap + bearings) % bearings);
        total += weight;
    }
    return sum / total;
}

} // namespace

Eigen::VectorXf reflection_likelihoods(const Eigen::Ref<const FloatRows>& rows,
                                       const Eigen::VectorXf& turns, const Eigen::VectorXf& drifts,
                                       const Eigen::VectorXf& renewals) {
    Eigen::VectorXf likelihoods(rows.rows());
    Circle density = Circle::Ones();
    for (int row = 0; row < rows.rows(); ++row) {
        density = renewals[row] + (1 - renewals[row]) * convolve(density, turns[row], drifts[row]);
        density *= rows.row(row).head<bearings>().array();
        likelihoods[row] = density.mean();
        density /= likelihoods[row];
    }
    return likelihoods;
}

} // namespace gr::directloc::moving
