// SPDX-License-Identifier: GPL-3.0-or-later
// Python bindings of the blocks that align streams and compute their covariances.
#include <gnuradio/directloc/align.h>
#include <gnuradio/directloc/band_covariance.h>
#include <gnuradio/directloc/covariance.h>

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace py::literals;
using namespace gr::directloc;

void bind_accumulators(py::module_& module);

void bind_streams(py::module_& module) {
    bind_accumulators(module);

    py::class_<window_block, gr::block, gr::basic_block, std::shared_ptr<window_block>>(
        module, "window_block")
        .def("set_window", &window_block::set_window, "snapshots"_a, "overlap"_a)
        .def("set_snapshots", &window_block::set_snapshots, "snapshots"_a)
        .def("set_overlap", &window_block::set_overlap, "overlap"_a)
        .def("set_averaging", &window_block::set_averaging, "averaging"_a)
        .def("set_remove_mean", &window_block::set_remove_mean, "remove_mean"_a)
        .def("set_sample_rate", &window_block::set_sample_rate, "sample_rate"_a)
        .def("set_default_sample_rate", &window_block::set_default_sample_rate, "sample_rate"_a)
        .def("dropped", &window_block::dropped,
             "Samples of each channel that a retune or a gap has kept out of every window.");

    py::class_<covariance, window_block, gr::block, gr::basic_block, covariance::sptr>(
        module, "covariance", "Streams in, one column-major covariance matrix a window out.")
        .def(py::init(&covariance::make), "channels"_a, "snapshots"_a = 4096, "overlap"_a = 0,
             "averaging"_a = 0.0, "remove_mean"_a = false, "sample_rate"_a = 0.0);

    py::class_<band_covariance, window_block, gr::block, gr::basic_block, band_covariance::sptr>(
        module, "band_covariance", "Streams in, a covariance for each sub-band of a window out.")
        .def(py::init(&band_covariance::make), "channels"_a, "snapshots"_a = 8192, "bands"_a = 64,
             "site_delays"_a = std::vector<double>(), "remove_offsets"_a = true, "overlap"_a = 0,
             "averaging"_a = 0.0, "remove_mean"_a = false, "sample_rate"_a = 0.0);

    py::class_<align, gr::block, gr::basic_block, align::sptr>(
        module, "align", "Lines sites up by their rx_time tags.")
        .def(py::init(&align::make), "channels"_a, "sample_rate"_a = 0.0, "max_wait"_a = 2.0,
             "names"_a = std::vector<std::string>())
        .def("set_sample_rate", &align::set_sample_rate, "sample_rate"_a)
        .def("set_default_sample_rate", &align::set_default_sample_rate, "sample_rate"_a)
        .def("dropped", &align::dropped, "For each site, the samples read and not put out.")
        .def("absent", &align::absent, "The sites now replaced by zeros, each with the reason.")
        .def("refusal", &align::refusal, "Why the block refused its inputs and ended, or ''.");
}
