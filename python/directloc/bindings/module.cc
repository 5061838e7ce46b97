// SPDX-License-Identifier: GPL-3.0-or-later
#include <pybind11/pybind11.h>

namespace py = pybind11;

void bind_streams(py::module_& module);
void bind_channels(py::module_& module);
void bind_messages(py::module_& module);
void bind_estimation(py::module_& module);
void bind_scanning(py::module_& module);
void bind_moving(py::module_& module);

PYBIND11_MODULE(directloc_python, module) {
    // Registers the block base classes that ours derive from.
    py::module_::import("gnuradio.gr");
    bind_streams(module);
    bind_channels(module);
    bind_estimation(module);
    bind_messages(module);
    bind_scanning(module);
    bind_moving(module);
}
