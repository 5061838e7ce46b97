// SPDX-License-Identifier: GPL-3.0-or-later
// From a covariance to findings. It is internal: estimation/solving.py calls it.
#include "solver/findings.h"

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace py::literals;
using namespace gr::directloc;

namespace {

using Unlocked = py::call_guard<py::gil_scoped_release>;

Sync sync_named(const std::string& name) {
    return name == "none" ? Sync::none : name == "time" ? Sync::time : Sync::automatic;
}

const char* name_of(Status status) {
    return status == Status::ok ? "ok" : status == Status::no_fit ? "no-fit" : "no-range";
}

void bind_signals(py::module_& module) {
    py::class_<Signals>(module, "Signals")
        .def(py::init(
            [](const std::string& sync, MatrixXcd data, MatrixXcd strengths, VectorXd whitening) {
                return Signals{sync == "time", std::move(data), std::move(strengths),
                               std::move(whitening)};
            }))
        .def_property(
            "sync", [](const Signals& signals) { return signals.in_step ? "time" : "none"; },
            [](Signals& signals, const std::string& sync) { signals.in_step = sync == "time"; })
        .def_readwrite("data", &Signals::data)
        .def_readwrite("strengths", &Signals::strengths)
        .def_readonly("fading", &Signals::fading)
        .def_readonly("spurs", &Signals::spurs)
        .def_property_readonly("plain", &Signals::plain)
        .def_property_readonly("rank", &Signals::rank)
        .def("site_snrs", [](const Signals& signals, const Manifold& manifold) {
            std::vector<double> snrs(manifold.sites());
            for (int site = 0; site < manifold.sites(); ++site)
                snrs[site] = signals.strengths.middleRows(manifold.first(site), manifold.size(site))
                                 .squaredNorm() /
                             manifold.size(site);
            return snrs;
        });
    module.def(
        "find_signals",
        [](const MatrixXcd& covariance, const Manifold& manifold, double snapshots,
           const std::string& sync, int expected, int most, const std::vector<double>& surplus) {
            return find_signals(covariance, manifold.site_edges(), snapshots, sync_named(sync),
                                expected, most, surplus);
        },
        Unlocked());
    module.def("has_cross_terms", [](const MatrixXcd& covariance, const Manifold& manifold) {
        return has_cross_terms(covariance, manifold.site_edges());
    });
}

void bind_inference(py::module_& module) {
    py::class_<ErrorModel, std::shared_ptr<ErrorModel>>(module, "ErrorModel")
        .def(py::init<VectorXd, VectorXd, MatrixXd, VectorXd, MatrixXd, VectorXd, VectorXd,
                      VectorXd, VectorXd, double, double, double>(),
             "levels"_a, "deflections"_a, "level_chances"_a, "turns"_a, "chances"_a, "blocked"_a,
             "misaligned"_a, "couplings"_a, "coupling_chances"_a, "dimensions"_a, "outside"_a,
             "margin"_a);
    py::class_<Setting>(module, "Setting")
        .def(py::init([](const std::shared_ptr<Manifold>& manifold,
                         const std::shared_ptr<SteeringGrid>& steering,
                         const std::shared_ptr<ErrorModel>& errors) {
            return Setting{manifold, steering, std::make_shared<Horizon>(manifold), errors};
        }));
    py::class_<Request>(module, "Request").def(py::init<int, int, bool>());
    py::class_<Fitting, std::shared_ptr<Fitting>>(module, "Fitting")
        .def(py::init<Setting, Signals, int>())
        .def_property_readonly("likelihood", &Fitting::likelihood)
        .def_property_readonly("sources", &Fitting::sources)
        .def("scan_instead", &Fitting::scan_instead, Unlocked());
    py::class_<Belief>(module, "Belief")
        .def(py::init<VectorXd, MatrixXd, MatrixXd, VectorXd, double>())
        .def_readwrite("point", &Belief::point)
        .def_readwrite("covariance", &Belief::covariance)
        .def_readwrite("information", &Belief::information)
        .def_readwrite("outside", &Belief::outside)
        .def_readwrite("log_odds", &Belief::log_odds);
    module.def("beliefs_about", &beliefs_about, Unlocked());
    py::class_<Estimate>(module, "Estimate")
        .def(py::init([](const std::shared_ptr<Fitting>& fitting, Solution solution,
                         Beliefs beliefs, std::vector<Points> ambiguities, double misfit) {
            return Estimate{fitting, std::move(solution), std::move(beliefs),
                            std::move(ambiguities), misfit};
        }))
        .def_property_readonly("fitting",
                               [](const Estimate& estimate) {
                                   return std::const_pointer_cast<Fitting>(estimate.fitting);
                               })
        .def_property_readonly("signals",
                               [](const Estimate& own) { return own.fitting->signals(); })
        .def_property_readonly("points", [](const Estimate& own) { return points_of(own.beliefs); })
        .def_property_readonly("site_weights",
                               [](const Estimate& own) { return site_weights(own.beliefs); })
        .def_readonly("solution", &Estimate::solution)
        .def_readonly("beliefs", &Estimate::beliefs)
        .def_readonly("ambiguities", &Estimate::ambiguities)
        .def_readwrite("misfit", &Estimate::misfit);
    module.def("estimate_sources", &estimate_sources, Unlocked());
}

void bind_findings(py::module_& module) {
    py::enum_<Doubt::Kind>(module, "DoubtKind")
        .value("WEAK_FIT", Doubt::Kind::weak_fit)
        .value("ON_EDGE", Doubt::Kind::on_edge)
        .value("NO_HEIGHT", Doubt::Kind::no_height)
        .value("AMBIGUOUS", Doubt::Kind::ambiguous)
        .value("ANTENNA_ORDER", Doubt::Kind::antenna_order)
        .value("ANTENNA_ORDER_OR_TURN", Doubt::Kind::antenna_order_or_turn)
        .value("MISALIGNED", Doubt::Kind::misaligned)
        .value("TURNED", Doubt::Kind::turned);
    py::class_<Doubt>(module, "Doubt")
        .def_readonly("kind", &Doubt::kind)
        .def_readonly("index", &Doubt::index)
        .def_readonly("values", &Doubt::values);
    module.def("status_of", [](const Manifold& manifold, const Belief& belief) {
        return name_of(status_of(manifold, belief));
    });
    module.def("source_doubts", [](const Manifold& manifold, const Belief& belief) {
        return source_doubts(manifold, belief, {}, true);
    });

    // Plain tuples, since each attribute of a bound class costs as much as the whole of one.
    const auto as_tuple = [](const Finding& found) {
        return py::make_tuple<py::return_value_policy::copy>(found.source, found.point,
                                                             found.covariance, found.snr,
                                                             found.bearing_residuals, found.doubts);
    };
    module.def(
        "findings_of", [=](const Estimate& estimate, int asked, const std::vector<bool>& is_whole) {
            const Findings findings = findings_of(estimate, asked, is_whole);
            py::list placed, sites;
            for (const Finding& finding : findings.placed)
                placed.append(as_tuple(finding));
            for (const SiteBelief& site : findings.sites)
                sites.append(py::make_tuple(site.bearing, site.bearing_error, site.trust));
            return py::make_tuple(name_of(findings.status), placed, sites, findings.site_doubts);
        });
    module.def("error_at", [](const Estimate& estimate, int source, const VectorXd& point) {
        Finding finding;
        finding.source = source;
        finding = moved(estimate, std::move(finding), point);
        return std::pair{finding.covariance, finding.bearing_residuals};
    });
}

} // namespace

void bind_solver(py::module_& module) {
    module.attr("AMBIGUOUS_MISFIT") = ambiguous_misfit;
    module.attr("MOST_FADING") = most_fading;
    module.attr("MOST_UNASKED") = most_unasked;
    module.attr("OUTSIDE_MARGIN") = outside_margin;
    bind_signals(module);
    bind_inference(module);
    bind_findings(module);
}
