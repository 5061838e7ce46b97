// SPDX-License-Identifier: GPL-3.0-or-later
// Internal: estimation/moving gives these arrays of the right shapes.
#include "moving/reflections.h"
#include "moving/road_chain.h"

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>

namespace py = pybind11;
using namespace gr::directloc::moving;

namespace {

/// Contiguous, so that it can be read as a plain array.
using Packed = py::array_t<float, py::array::c_style | py::array::forcecast>;

/// `segments` has a row with the fields of each ChainSegment, `tables` is (segments, rows,
/// table_columns), `track` is (ticks, sites, 4), and `hypotheses` has a column for each.
Eigen::VectorXf log_likelihoods(const Packed& segments, const Packed& tables, const Packed& track,
                                float tick_seconds, const FloatRows& hypotheses) {
    const RoadChain chain{reinterpret_cast<const ChainSegment*>(segments.data()),
                          static_cast<int>(segments.shape(0)),
                          tables.data(),
                          static_cast<int>(tables.shape(1)),
                          track.data(),
                          static_cast<int>(track.shape(0)),
                          static_cast<int>(track.shape(1)),
                          tick_seconds};
    const py::gil_scoped_release unlocked;
    const Eigen::Index count = hypotheses.cols();
    const Eigen::Index blocks = (count + hypothesis_block - 1) / hypothesis_block;
    FloatRows padded = FloatRows::Zero(hypotheses.rows(), blocks * hypothesis_block);
    padded.leftCols(count) = hypotheses;
    Eigen::VectorXf logs(padded.cols());
    chain_log_likelihoods(chain, padded.data(), static_cast<int>(padded.cols()), logs.data());
    return logs.head(count);
}

} // namespace

void bind_moving(py::module_& parent) {
    py::module_ module = parent.def_submodule("kernels");
    module.def("reflection_likelihoods", &reflection_likelihoods);
    module.def("chain_log_likelihoods", &log_likelihoods);
}
