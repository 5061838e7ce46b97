// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/posterior.h"
#include "estimation/likelihood.h"

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace py::literals;
using namespace gr::directloc;

namespace {

using Unlocked = py::call_guard<py::gil_scoped_release>;

/// One for each site. Python only hands them on.
struct Waves {
    std::vector<Wave> at_sites;
};

} // namespace

void bind_posterior(py::module_& module) {
    py::class_<ErrorModel>(module, "ErrorModel")
        .def(py::init<VectorXd, VectorXd, MatrixXd, VectorXd, MatrixXd, VectorXd, VectorXd,
                      VectorXd, VectorXd, double, double, double>(),
             "levels"_a, "deflections"_a, "level_chances"_a, "turns"_a, "chances"_a, "blocked"_a,
             "misaligned"_a, "couplings"_a, "coupling_chances"_a, "dimensions"_a, "outside"_a,
             "margin"_a);
    py::class_<Waves>(module, "Waves")
        .def(py::init([](const Likelihood& likelihood, const Solution& solution, int source,
                         const MatrixXcd& data, bool uncorrelated) {
            return Waves{likelihood.waves(solution, source, data, uncorrelated)};
        }));
    py::class_<Reordering>(module, "Reordering")
        .def_readonly("antennas", &Reordering::antennas)
        .def_readonly("residual", &Reordering::residual)
        .def_readonly("tried", &Reordering::tried);
    py::class_<Horizon>(module, "Horizon")
        .def(py::init<std::shared_ptr<Manifold>>(), Unlocked())
        .def("best_order", [](const Horizon& horizon, const Waves& waves, int site,
                              const std::optional<VectorXd>& from, double to_beat) {
            const Wave& wave = waves.at_sites.at(site);
            const bool is_whole = wave.signals.cols() == 1 && wave.cancelled.cols() == 0;
            return is_whole ? horizon.best_order(site, wave, from, to_beat) : Reordering{};
        });

    py::class_<Cloud>(module, "Cloud")
        .def_readonly("places", &Cloud::places)
        .def_readwrite("weights", &Cloud::weights);
    module.def("joined", &joined);
    py::class_<Summary>(module, "Summary")
        .def_readonly("point", &Summary::point)
        .def_readonly("covariance", &Summary::covariance)
        .def_readonly("outside", &Summary::outside);
    module.def("summarise", &summarise, Unlocked());

    py::class_<SiteBelief>(module, "SiteBelief")
        .def_readonly("trust", &SiteBelief::trust)
        .def_readonly("misaligned", &SiteBelief::misaligned)
        .def_readonly("weight", &SiteBelief::weight)
        .def_readonly("bearing", &SiteBelief::bearing)
        .def_readonly("bearing_error", &SiteBelief::bearing_error)
        .def_readonly("residual", &SiteBelief::residual)
        .def_readonly("noise", &SiteBelief::noise);
    py::class_<Posterior>(module, "Posterior")
        .def(py::init([](const Horizon& horizon, const ErrorModel& model, const Waves& waves,
                         const Points& starts) {
                 const py::gil_scoped_release without_gil;
                 return std::make_unique<Posterior>(horizon, model, waves.at_sites, starts);
             }),
             py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
        .def_property_readonly("log_odds", &Posterior::log_odds)
        .def_property_readonly("clean", &Posterior::clean)
        .def_property_readonly("turn", &Posterior::turn)
        .def("cloud", &Posterior::cloud)
        .def("sites", &Posterior::sites)
        .def("information", &Posterior::information);
}
