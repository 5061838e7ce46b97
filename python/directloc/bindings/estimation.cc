// Python bindings of the estimation kernels. They are internal, and trust their callers to pass
// arrays of the right shapes.
#include "estimation/likelihood.h"
#include "estimation/noise.h"
#include "estimation/points.h"
#include "estimation/scan.h"
#include "estimation/weighted_eigenvectors.h"

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace gr::directloc;

void bind_solver(py::module_& module);

namespace {

using Unlocked = py::call_guard<py::gil_scoped_release>;

void bind_geometry(py::module_& module) {
    py::class_<Region>(module, "Region")
        .def(py::init([](const VectorXd& low, const VectorXd& high, const VectorXd& step,
                         std::vector<int> nodes, bool wraps) {
            return Region{low, high, step, std::move(nodes), wraps};
        }))
        .def("nudged", &nudged)
        .def("match", &match)
        .def("same_points", &same_points);
    py::class_<ElementPattern>(module, "ElementPattern")
        .def(py::init<>())
        .def(py::init<MatrixXcd, int, double, double>());
    py::class_<SiteGeometry>(module, "SiteGeometry")
        .def(py::init([](const VectorXd& position, const MatrixXd& offsets, const MatrixXd& axes,
                         ElementPattern pattern, const MatrixXcd& coupling, double metres,
                         double degrees, double seconds, double earth_radius) {
            return SiteGeometry{position, offsets, axes,    std::move(pattern), coupling,
                                metres,   degrees, seconds, earth_radius};
        }));
    py::class_<LocalMaximum>(module, "LocalMaximum")
        .def_readonly("points", &LocalMaximum::points)
        .def_readonly("value", &LocalMaximum::value)
        .def_readonly("converged", &LocalMaximum::converged);
    py::class_<Manifold, std::shared_ptr<Manifold>>(module, "Manifold")
        .def(py::init<std::vector<SiteGeometry>, Region, double, double>())
        .def_property_readonly("region", &Manifold::region)
        .def("responses", &Manifold::responses)
        .def("evaluate", &evaluate, Unlocked())
        .def("climb", &climb, py::arg("criterion"), py::arg("start"),
             py::arg("max_trials") = default_max_trials, Unlocked());
}

void bind_scans(py::module_& module) {
    py::class_<Criterion>(module, "Criterion").def(py::init<MatrixXcd, int, MatrixXcd, bool>());
    module.def("scan_with", &scan_with);
    py::class_<GridPeaks>(module, "GridPeaks")
        .def_readonly("points", &GridPeaks::points)
        .def_readonly("upper_bounds", &GridPeaks::upper_bounds);
    py::class_<SteeringGrid, std::shared_ptr<SteeringGrid>>(module, "SteeringGrid")
        .def(py::init<std::shared_ptr<Manifold>, int>(), Unlocked())
        .def("peaks", &SteeringGrid::peaks, Unlocked())
        .def("scan", &scan, Unlocked())
        .def("scan_sites", &scan_sites, Unlocked())
        .def("scan_gains", &scan_gains, Unlocked());
}

void bind_fitting(py::module_& module) {
    module.def("noise_powers", [](const MatrixXcd& covariance, const std::vector<int>& edges,
                                  double snapshots, int most_signals) {
        return fit_noise(covariance, edges, snapshots, {0, 0, most_signals}).noise;
    });
    py::class_<WeightedEigenvectors>(module, "WeightedEigenvectors")
        .def_readonly("strengths", &WeightedEigenvectors::strengths);
    module.attr("NOISE_FLOOR") = noise_floor;
    module.def("signals_by_site", &signals_by_site, Unlocked());
    module.def("fitting_weights", py::vectorize([](double value, double spare, double snapshots) {
                   return weight_and_snr(value, spare, snapshots).first;
               }));
    module.def("at_unit_power", &at_unit_power);
    module.def("highest_coherences", &highest_coherences);
    module.def("is_covariance", &is_covariance, Unlocked());
    module.def(
        "eigenvectors", [](const MatrixXcd& matrix) { return eigensystem(matrix).vectors; },
        Unlocked());
    module.def("noise_eigenvalue_limit", &noise_eigenvalue_limit);
    module.def("chi_squared_limit", &chi_squared_limit);

    py::class_<Solution>(module, "Solution")
        .def(py::init([](Points points, const std::optional<MatrixXcd>& gains,
                         const std::optional<MatrixXd>& site_errors,
                         const std::optional<VectorXd>& weights) {
                 return Solution{std::move(points), gains.value_or(MatrixXcd()),
                                 site_errors.value_or(MatrixXd()), weights.value_or(VectorXd()),
                                 VectorXd()};
             }),
             py::arg("points"), py::arg("gains") = py::none(), py::arg("site_errors") = py::none(),
             py::arg("site_weights") = py::none())
        .def_readonly("points", &Solution::points)
        .def_readonly("converged", &Solution::converged)
        .def_readonly("misfit", &Solution::misfit);
    py::class_<Observation>(module, "Observation")
        .def(py::init<std::vector<MatrixXcd>, VectorXd, bool, MatrixXd, VectorXd, VectorXd>());
    py::class_<Likelihood>(module, "Likelihood")
        .def(py::init<const Manifold&, Observation>(), py::keep_alive<1, 2>())
        .def("fit", &Likelihood::fit, py::arg("start"), py::arg("margin") = 0.0,
             py::arg("max_trials") = default_max_trials, Unlocked())
        .def("covariance", &Likelihood::covariance, Unlocked())
        .def("complete", &Likelihood::complete);
}

} // namespace

void bind_estimation(py::module_& parent) {
    py::module_ module = parent.def_submodule("kernels");
    bind_geometry(module);
    bind_scans(module);
    bind_fitting(module);
    bind_solver(module);
}
