// SPDX-License-Identifier: GPL-3.0-or-later
#include "moving/climb.h"

#include <Eigen/Cholesky>

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::directloc::moving {

namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr double degrees = 180 / M_PI;
/// A step is at most this share of the way to the looks, and one that gains less is the last.
constexpr double longest_step = 1.0 / 3, least_gain = 0.03;

FloatRows terms_at(const VectorXd& bearings, const VectorXd& headings,
                   const Eigen::VectorXi& first_errors, Eigen::Index count) {
    const Eigen::ArrayXf angles = ((bearings - headings) / degrees).cast<float>();
    const Eigen::ArrayXf cosines = angles.cos(), sines = angles.sin();
    FloatRows terms = FloatRows::Zero(angles.size(), count);
    for (int look = 0; look < angles.size(); ++look) {
        const float cos = cosines[look], sin = sines[look];
        if (first_errors[look] >= 0)
            terms.row(look).segment<errors_of_a_vehicle>(first_errors[look]) << 1, cos, sin,
                2 * cos * cos - 1, 2 * cos * sin;
    }
    return terms;
}

VectorXd stiffness_at(const ErrorPrior& prior, const VectorXd& errors) {
    VectorXd stiffness = prior.sigmas.array().square().inverse();
    for (int at = 0; at < errors.size(); at += errors_of_a_vehicle) {
        const double sigmas = (errors[at] - prior.means[at]) / prior.sigmas[at];
        stiffness[at] *= (prior.turn_freedom + 1) / (prior.turn_freedom + sigmas * sigmas);
    }
    return stiffness;
}

} // namespace

Peak climb(const Road& road, const VectorXd& headings, const Eigen::VectorXi& first_errors,
           const DoubleRows& information, const ErrorPrior& prior, double furthest, VectorXd point,
           VectorXd errors, int steps) {
    const Eigen::Index count = errors.size();
    Peak peak;
    MatrixXd slopes(headings.size(), 2 + count), rises(headings.size(), 2);
    for (; steps > 0; --steps) {
        const Eigen::ArrayXXf offsets = road.offsets_to(point);
        Eigen::ArrayXf bearings(offsets.rows()), squares(offsets.rows());
        angles_from(&offsets(0, 0), &offsets(0, 1), 0, 0, static_cast<int>(offsets.rows()),
                    bearings.data(), squares.data());
        squares += road.near_squared() / 2;
        const ArrayXd east = offsets.col(0).cast<double>(), north = offsets.col(1).cast<double>();
        const ArrayXd up = offsets.col(2).cast<double>(), level = squares.cast<double>();
        peak.terms = terms_at(bearings.cast<double>(), headings, first_errors, count);
        slopes << degrees * north / level, -degrees * east / level, peak.terms.cast<double>();
        peak.bearings =
            bearings.matrix().cast<double>() + slopes.rightCols(count).lazyProduct(errors);
        const Followed followed = road.follow(point, peak.bearings.cast<float>());
        peak.log_likelihood = followed.log_likelihood, peak.clear = followed.counts;
        peak.reach = std::exp(squares.log().mean() / 2);

        const ArrayXd steepness = -degrees * up / level.sqrt() / (level + up.square());
        rises << east * steepness, north * steepness;
        const MatrixXd weights = followed.counts.asDiagonal() * information;
        const MatrixXd weighted = weights.col(0).asDiagonal() * slopes;
        const MatrixXd weighted_rises = weights.col(1).asDiagonal() * rises;
        MatrixXd curvature = slopes.transpose().lazyProduct(weighted);
        curvature.topLeftCorner(2, 2) += rises.transpose().lazyProduct(weighted_rises);
        VectorXd score = slopes.transpose().lazyProduct(followed.by_bearing);
        score.head(2) += rises.transpose().lazyProduct(followed.by_elevation);
        const VectorXd stiffness = stiffness_at(prior, errors);
        curvature.diagonal().head(2).array() += 1 / (peak.reach * peak.reach);
        curvature.diagonal().tail(count) += stiffness;
        score.tail(count) -= stiffness.cwiseProduct(errors - prior.means);

        peak.covariance = curvature.llt().solve(MatrixXd::Identity(2 + count, 2 + count));
        VectorXd step = peak.covariance.lazyProduct(score);
        step /= std::max(step.head(2).norm() / (longest_step * peak.reach), 1.0);
        // It stays where it was weighed.
        const bool leaves = peak.reach > furthest && step[0] * east[0] + step[1] * north[0] > 0;
        if (steps == 1 || leaves || step.dot(score) < least_gain)
            break;
        point.head(2) += step.head(2), errors += step.tail(count);
    }
    peak.point = std::move(point), peak.errors = std::move(errors);
    return peak;
}

} // namespace gr::directloc::moving
