// SPDX-License-Identifier: GPL-3.0-or-later
// How well reflections alone explain a drive's tables of bearings, as in docs/estimator-drive.md.
#pragma once

#include <gnuradio/directloc/api.h>

#include <Eigen/Core>

namespace gr::directloc::moving {

using FloatRows = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// Equation 7: the likelihood of each row given those before it, if all hear a reflection whose
/// bearing is a random walk. Before row i the vehicle turns by `turns[i]` degrees, the bearing
/// drifts by `drifts[i]` (one sigma), and with the chance `renewals[i]` it is drawn afresh.
DIRECTLOC_API Eigen::VectorXf reflection_likelihoods(const Eigen::Ref<const FloatRows>& rows,
                                                     const Eigen::VectorXf& turns,
                                                     const Eigen::VectorXf& drifts,
                                                     const Eigen::VectorXf& renewals);

} // namespace gr::directloc::moving
