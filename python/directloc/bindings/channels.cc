// SPDX-License-Identifier: GPL-3.0-or-later
// Python bindings of the channel selector block, and of its filter alone.
#include "channels/channel_filter.h"
#include "rows.h"

#include <gnuradio/directloc/channel_selector.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::directloc;

namespace {

Samples apply_to(channel_filter& filter, const Samples& samples, int count) {
    const py::ssize_t channels = samples.shape(0);
    const Rows rows(samples, channels);
    if (count < 1 || rows.count() < filter.inputs_for(count)) {
        throw py::value_error("there are too few samples for that many outputs");
    }
    Samples filtered({channels, py::ssize_t(count)});
    gr_vector_void_star outputs;
    for (py::ssize_t channel = 0; channel < channels; ++channel) {
        outputs.push_back(filtered.mutable_data(channel, 0));
    }
    const gr_vector_const_void_star inputs(rows.data(), rows.data() + channels);
    const py::gil_scoped_release without_gil;
    filter.apply(inputs, outputs, 0, count);
    return filtered;
}

} // namespace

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

    py::class_<channel_filter>(module, "ChannelFilter", "The selector's filter, for recordings.")
        .def(py::init<double, int, const std::string&>(), py::arg("bandwidth"),
             py::arg("decimation"), py::arg("instruction_set") = "")
        .def_readonly_static("transition", &channel_filter::transition)
        .def_property_readonly("delay", &channel_filter::delay)
        .def_property_readonly("oversampling", &channel_filter::oversampling)
        .def("response", &channel_filter::response)
        .def("tune", &channel_filter::tune)
        .def("inputs_for", &channel_filter::inputs_for)
        .def("apply", &apply_to);
}
