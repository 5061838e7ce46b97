// SPDX-License-Identifier: GPL-3.0-or-later
// Python bindings of the covariance blocks' arithmetic, for use without a flowgraph.
#include "covariance/clipping_meter.h"
#include "covariance/covariance_accumulator.h"
#include "rows.h"
#include "subbands/band_accumulator.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace py::literals;
using namespace gr::directloc;

namespace {

py::array_t<std::complex<double>> to_matrices(const Matrices& matrices, py::ssize_t channels) {
    const py::ssize_t count = py::ssize_t(matrices.size()) / (channels * channels);
    py::array_t<std::complex<double>> array({count, channels, channels});
    auto* entry = array.mutable_data();
    for (py::ssize_t matrix = 0; matrix < count; ++matrix) {
        for (py::ssize_t row = 0; row < channels; ++row) {
            for (py::ssize_t column = 0; column < channels; ++column) {
                *entry++ = matrices[(matrix * channels + column) * channels + row];
            }
        }
    }
    return array;
}

py::object to_matrix(const Matrices& matrix, py::ssize_t channels) {
    return to_matrices(matrix, channels)[py::int_(0)];
}

template <typename Accumulator>
void add(Accumulator& accumulator, const Samples& samples) {
    const Rows rows(samples, accumulator.channels());
    const py::gil_scoped_release released;
    accumulator.add(rows.data(), 0, rows.count());
}

struct BandWindow {
    py::array covariances;
    int64_t snapshots;
    std::vector<double> site_delays;
    std::vector<double> frequency_offsets;
};

BandWindow take_bands(BandAccumulator& accumulator) {
    WindowResult result;
    {
        const py::gil_scoped_release released;
        result = accumulator.take();
    }
    return {to_matrices(result.matrices, accumulator.channels()), result.snapshots,
            result.site_delays, result.frequency_offsets};
}

} // namespace

void bind_accumulators(py::module_& module) {
    module.def("instruction_sets", &instruction_sets,
               "The instruction sets that the covariance kernel can use here, best first.");

    module.def(
        "reference_covariance",
        [](const Samples& samples, bool remove_mean) {
            const py::ssize_t channels = std::max<py::ssize_t>(samples.shape(0), 1);
            const Rows rows(samples, channels);
            return to_matrix(
                reference_covariance(rows.data(), int(channels), rows.count(), remove_mean),
                channels);
        },
        "samples"_a, "remove_mean"_a = false, "The covariance by plain loops in double precision.");

    py::class_<CovarianceAccumulator>(module, "CovarianceAccumulator",
                                      "The covariance block's arithmetic. One thread at a time.")
        .def(py::init<int, bool, const std::string&>(), "channels"_a, "remove_mean"_a = false,
             "instruction_set"_a = "")
        .def_property_readonly("count", &CovarianceAccumulator::count)
        .def("add", &add<CovarianceAccumulator>, "samples"_a, "Takes in (channels, n) samples.")
        .def(
            "take",
            [](CovarianceAccumulator& accumulator) {
                return to_matrix(accumulator.take().covariance(), accumulator.channels());
            },
            "Returns R[i, j] = mean of x_i conj(x_j) over what was added, and starts afresh.");

    py::class_<ClippingMeter>(module, "ClippingMeter", "Finds channels that clip. One thread.")
        .def(py::init<int, double>(), "channels"_a, "sample_rate"_a)
        .def("add", &add<ClippingMeter>, "samples"_a, "Takes in (channels, n) samples.")
        .def("mark", &ClippingMeter::mark, "channel"_a, "Counts that channel as clipping now.")
        .def("take", &ClippingMeter::take, "hold"_a = ClippingMeter::usual_hold,
             "The channels that clipped since the last call, or up to `hold` seconds before it.");

    py::class_<BandWindow>(module, "BandWindow")
        .def_readonly("covariances", &BandWindow::covariances, "(bands, M, M), in FFT order")
        .def_readonly("snapshots", &BandWindow::snapshots)
        .def_readonly("site_delays", &BandWindow::site_delays, "seconds taken out, for each site")
        .def_readonly("frequency_offsets", &BandWindow::frequency_offsets, "Hz removed, likewise");

    py::class_<BandAccumulator>(module, "BandAccumulator",
                                "The band_covariance block's arithmetic. One thread at a time.")
        .def(py::init([](const std::vector<int>& channels, int bands, double sample_rate,
                         const std::vector<double>& site_delays, bool remove_offsets,
                         bool remove_mean, const std::string& instruction_set) {
                 return std::make_unique<BandAccumulator>(
                     BandSettings(channels, bands, site_delays, remove_offsets), sample_rate,
                     remove_mean, instruction_set);
             }),
             "channels"_a, "bands"_a, "sample_rate"_a, "site_delays"_a = std::vector<double>(),
             "remove_offsets"_a = true, "remove_mean"_a = false, "instruction_set"_a = "")
        .def_property_readonly("count", &BandAccumulator::count)
        .def("add", &add<BandAccumulator>, "samples"_a, "Takes in (channels, n) samples.")
        .def("take", &take_bands, "Ends the window. What is held back goes into the next.")
        .def("reset", &BandAccumulator::reset, "Forgets all samples, after a gap or a retune.");
}
