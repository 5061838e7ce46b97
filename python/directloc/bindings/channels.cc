// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/directloc/channel_selector.h>
#include <pybind11/pybind11.h>

namespace py = pybind11;
using gr::directloc::channel_selector;

void bind_channels(py::module_& module) {
    const py::call_guard<py::gil_scoped_release> without_gil;
    py::class_<channel_selector, gr::block, gr::basic_block, channel_selector::sptr>(
        module, "channel_selector", "Tunes, filters and decimates all channels alike.")
        .def(py::init(&channel_selector::make), py::arg("channels"), py::arg("sample_rate"),
             py::arg("decimation"), py::kw_only(), py::arg("frequency") = 0.0,
             py::arg("offset") = 0.0, py::arg("bandwidth") = 0.0, py::arg("center_frequency") = 0.0)
        .def("set_frequency", &channel_selector::set_frequency, py::arg("frequency"), without_gil)
        .def("set_offset", &channel_selector::set_offset, py::arg("offset"), without_gil)
        .def("set_center_frequency", &channel_selector::set_center_frequency,
             py::arg("center_frequency"), without_gil)
        .def("oversampling", &channel_selector::oversampling);
}
