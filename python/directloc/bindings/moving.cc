// SPDX-License-Identifier: GPL-3.0-or-later
// Internal: estimation/moving gives these arrays of the right shapes.
#include "moving/climb.h"
#include "moving/ear.h"

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace py::literals;
using namespace gr::directloc::moving;

void bind_moving(py::module_& parent) {
    using Unlocked = py::call_guard<py::gil_scoped_release>;
    py::module_ module = parent.def_submodule("kernels");
    module.attr("WALL_AGES") = wall_ages;
    module.def("wall_likelihoods", &wall_likelihoods);
    py::class_<Heard>(module, "Heard")
        .def_readonly("basis", &Heard::basis)
        .def_readonly("lone", &Heard::lone)
        .def_readonly("log_clarities", &Heard::log_clarities)
        .def_property_readonly("least_misfit",
                               [](const Heard& heard) { return heard.misfits.minCoeff(); });
    py::class_<Ear>(module, "Ear")
        .def(py::init<Eigen::MatrixXcd, const Eigen::MatrixXcd&, std::vector<Eigen::MatrixXf>,
                      Eigen::ArrayXd, int>())
        .def("hear", &Ear::hear)
        .def("tabulate", &Ear::tabulate);

    // A road reads the tables where they lie, so they must not be converted.
    py::class_<Road>(module, "Road")
        .def(py::init<const BySlot&, const BySlot&, Eigen::VectorXi, const DoubleRows&, FloatRows,
                      double, double>(),
             "tables"_a.noconvert(), "walls"_a, "slots"_a, "places"_a, "changes"_a, "stray"_a,
             "near"_a, py::keep_alive<1, 2>())
        .def("log_likelihoods", &Road::log_likelihoods, Unlocked())
        .def("log_likelihood_of_walls", &Road::log_likelihood_of_walls);

    py::class_<ErrorPrior>(module, "ErrorPrior")
        .def(py::init<Eigen::VectorXd, Eigen::VectorXd, double>());
    py::class_<Peak>(module, "RoadPeak")
        .def_readonly("point", &Peak::point)
        .def_readonly("errors", &Peak::errors)
        .def_readonly("covariance", &Peak::covariance)
        .def_readonly("log_likelihood", &Peak::log_likelihood)
        .def_readonly("reach", &Peak::reach)
        .def_readonly("bearings", &Peak::bearings)
        .def_readonly("clear", &Peak::clear)
        .def_readonly("terms", &Peak::terms);
    module.def("climb_road", &climb);
}
