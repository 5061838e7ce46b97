// SPDX-License-Identifier: GPL-3.0-or-later
// Python bindings of the band scanner.
#include "rows.h"
#include "scanning/band_scanner.h"

#include <pybind11/pybind11.h>

using namespace pybind11::literals;
using namespace gr::directloc;

namespace {

py::tuple take(BandScanner& scanner) {
    ScannedWindow window;
    {
        const py::gil_scoped_release released;
        window = scanner.take();
    }
    const auto count = py::ssize_t(window.signals.size());
    const py::ssize_t channels = scanner.channels();
    py::array_t<double> extents({count, py::ssize_t(7)});
    py::array_t<Sample> covariances({count, channels, channels});
    double* figure = extents.mutable_data();
    Sample* entry = covariances.mutable_data();
    for (const ScannedSignal& signal : window.signals) {
        for (const double each :
             {signal.frequency, signal.bandwidth, signal.start, signal.stop, signal.snapshots,
              double(signal.is_suspect), double(signal.turn_label)}) {
            *figure++ = each;
        }
        for (py::ssize_t row = 0; row < channels; ++row) {
            for (py::ssize_t column = 0; column < channels; ++column) {
                *entry++ = Sample(signal.covariance(row, column));
            }
        }
    }
    const py::array_t<float> spectrum(window.spectrum.size(), window.spectrum.data());
    return py::make_tuple(window.is_valid, extents, covariances, spectrum);
}

} // namespace

void bind_scanning(py::module_& module) {
    py::class_<BandScanner>(module, "BandScanner", "One site's scan. One thread at a time.")
        .def(py::init<int, int, int, double>(), "channels"_a, "bins"_a, "widest"_a,
             "false_alarms"_a)
        .def(
            "add",
            [](BandScanner& scanner, const Samples& samples) {
                const Rows rows(samples, scanner.channels());
                const py::gil_scoped_release released;
                scanner.add(rows.data(), rows.count());
            },
            "samples"_a, "Takes in (channels, n) samples.")
        .def("take", &take,
             "Ends the window. Gives whether its samples were valid; each signal's frequency, "
             "bandwidth, start, stop, snapshots, is_suspect and turn_label; their covariances; "
             "and the spectrum.")
        .def("reset", &BandScanner::reset, "Forgets all samples, after a gap or a retune.");
}
