// SPDX-License-Identifier: GPL-3.0-or-later
// A peak of the posterior over a source's place and the vehicles' errors of bearing.
#pragma once

#include "moving/road.h"

namespace gr::directloc::moving {

/// A vehicle's errors are its array's turn, and two harmonics of the bearing from its front.
constexpr int errors_of_a_vehicle = 5;

/// The errors' prior, which is Gaussian but for the turns, whose law is Student's.
struct ErrorPrior {
    Eigen::VectorXd means, sigmas;
    double turn_freedom;
};

struct Peak {
    Eigen::VectorXd point, errors;
    /// Of east, north and the errors.
    Eigen::MatrixXd covariance;
    double log_likelihood = 0;
    /// Its usual distance from the looks.
    double reach = 0;
    /// For each look, the bearing at which it would hear the source, and the chance that it does.
    Eigen::VectorXd bearings, clear;
    /// What each error adds to each look's bearing.
    FloatRows terms;
};

/// Fisher scoring, in which each look counts by its chance of hearing the source.
///
/// For each look, `first_errors` tells where its vehicle's errors begin, and is negative for a
/// mast; `information` is Fisher's, of bearing and of elevation. It goes no further out than
/// `furthest`.
DIRECTLOC_API Peak climb(const Road& road, const Eigen::VectorXd& headings,
                         const Eigen::VectorXi& first_errors, const DoubleRows& information,
                         const ErrorPrior& prior, double furthest, Eigen::VectorXd point,
                         Eigen::VectorXd errors, int steps);

} // namespace gr::directloc::moving
