// SPDX-License-Identifier: GPL-3.0-or-later
// Python bindings of lib/solver, from a covariance to reported sources. They are internal.
#include "solver/report.h"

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
    py::class_<SignalSubspace>(module, "SignalSubspace")
        .def_property_readonly(
            "sync",
            [](const SignalSubspace& signals) { return signals.synchronised ? "time" : "none"; })
        .def_readwrite("strengths", &SignalSubspace::strengths)
        .def_readonly("decorrelation", &SignalSubspace::decorrelation)
        .def_property_readonly("rank", &SignalSubspace::rank)
        .def("site_snrs", [](const SignalSubspace& signals, const Manifold& manifold) {
            std::vector<double> snrs(manifold.sites());
            for (int site = 0; site < manifold.sites(); ++site)
                snrs[site] = signals.strengths.middleRows(manifold.first(site), manifold.size(site))
                                 .squaredNorm() /
                             manifold.size(site);
            return snrs;
        });
    module.def(
        "find_signal_subspace",
        [](const MatrixXcd& covariance, const Manifold& manifold, double snapshots,
           const std::string& sync, int expected, int most,
           const std::vector<double>& snapshot_ratios) {
            return find_signal_subspace(covariance, manifold.site_edges(), snapshots,
                                        sync_named(sync), expected, most, snapshot_ratios);
        },
        Unlocked());
    module.def("has_cross_terms", [](const MatrixXcd& covariance, const Manifold& manifold) {
        return has_cross_terms(covariance, manifold.site_edges());
    });
}

void bind_inference(py::module_& module) {
    py::class_<SearchContext>(module, "SearchContext")
        .def(py::init([](const std::shared_ptr<Manifold>& manifold,
                         const std::shared_ptr<SteeringGrid>& steering) {
            return SearchContext{manifold, steering, std::make_shared<SteeringTable>(manifold)};
        }))
        .def("set_prior", [](SearchContext& context, const std::array<double, hypotheses>& prior) {
            context.prior = PerHypothesis::Map(prior.data());
        });
    py::class_<CountRequest>(module, "CountRequest").def(py::init<int, int, bool>());
    py::class_<SubspaceFitter, std::shared_ptr<SubspaceFitter>>(module, "SubspaceFitter")
        .def(py::init<SearchContext, SignalSubspace, int>())
        .def_property_readonly("likelihood", &SubspaceFitter::likelihood)
        .def_property_readonly("sources", &SubspaceFitter::sources)
        .def("scan_replacing", &SubspaceFitter::scan_replacing, Unlocked());
    py::class_<SourcePosterior>(module, "SourcePosterior")
        .def(py::init<VectorXd, MatrixXd, MatrixXd, VectorXd, double>())
        .def_readwrite("point", &SourcePosterior::point)
        .def_readwrite("covariance", &SourcePosterior::covariance)
        .def_readwrite("information", &SourcePosterior::information)
        .def_readwrite("outside", &SourcePosterior::outside)
        .def_readwrite("log_odds", &SourcePosterior::log_odds);
    module.def("summarise", [](const Places& places, const Eigen::ArrayXd& weights,
                               const Places& peaks, int axes) {
        Region region{places.colwise().minCoeff().transpose() - 1,
                      places.colwise().maxCoeff().transpose() + 1,
                      Point::Ones(3),
                      {1, 1, 1}};
        std::fill_n(region.nodes.begin(), std::min(axes, 3), 2);
        WeightedSamples samples{places, weights, {}};
        for (const auto& peak : peaks.rowwise())
            samples.peaks.emplace_back(peak);
        const PosteriorSummary summary = summarise(SearchSpace(region), samples);
        return std::pair{VectorXd(summary.point.head(axes)), summary.covariance};
    });
    module.def("source_posteriors", &source_posteriors, Unlocked());
    py::class_<Estimate>(module, "Estimate")
        .def(py::init([](const std::shared_ptr<SubspaceFitter>& fitter, Solution solution,
                         SourcePosteriors posteriors, std::vector<Points> ambiguities,
                         double misfit) {
            return Estimate{fitter, std::move(solution), std::move(posteriors),
                            std::move(ambiguities), misfit};
        }))
        .def_property_readonly("fitter",
                               [](const Estimate& estimate) {
                                   return std::const_pointer_cast<SubspaceFitter>(estimate.fitter);
                               })
        .def_property_readonly("signals", [](const Estimate& own) { return own.fitter->signals(); })
        .def_property_readonly("points",
                               [](const Estimate& own) { return points_of(own.posteriors); })
        .def_property_readonly("site_weights",
                               [](const Estimate& own) { return site_weights(own.posteriors); })
        .def("likelihoods",
             [](const Estimate& own, int source) { return own.posteriors.at(source).likelihoods; })
        .def_readonly("solution", &Estimate::solution)
        .def_readonly("posteriors", &Estimate::posteriors)
        .def_readonly("has_spur", &Estimate::has_spur)
        .def_readonly("ambiguities", &Estimate::ambiguities)
        .def_readwrite("misfit", &Estimate::misfit);
    module.def("estimate_sources", &estimate_sources, Unlocked());
}

void bind_reports(py::module_& module) {
    py::enum_<Diagnostic::Kind>(module, "DiagnosticKind")
        .value("WEAK_FIT", Diagnostic::Kind::weak_fit)
        .value("ON_EDGE", Diagnostic::Kind::on_edge)
        .value("NO_HEIGHT", Diagnostic::Kind::no_height)
        .value("AMBIGUOUS", Diagnostic::Kind::ambiguous)
        .value("NOT_CONVERGED", Diagnostic::Kind::not_converged)
        .value("MISALIGNED", Diagnostic::Kind::misaligned)
        .value("HEADING_BIAS", Diagnostic::Kind::heading_bias);
    py::class_<Diagnostic>(module, "Diagnostic")
        .def_readonly("kind", &Diagnostic::kind)
        .def_readonly("index", &Diagnostic::index)
        .def_readonly("values", &Diagnostic::values);
    module.def("status_of", [](const Manifold& manifold, const SourcePosterior& posterior) {
        return name_of(status_of(manifold, posterior));
    });
    module.def("source_diagnostics",
               [](const Manifold& manifold, const SourcePosterior& posterior) {
                   return source_diagnostics(manifold, posterior, {}, true);
               });

    // Plain tuples, since reading one attribute of a bound class costs as much as a whole tuple.
    const auto as_tuple = [](const SourceReport& found) {
        return py::make_tuple<py::return_value_policy::copy>(
            found.source, found.point, found.covariance, found.snr, found.bearing_residuals,
            found.diagnostics);
    };
    module.def("report_of", [=](const Estimate& estimate, int asked) {
        const Report report = report_of(estimate, asked);
        py::list placed, sites;
        for (const SourceReport& source_report : report.placed)
            placed.append(as_tuple(source_report));
        for (const SitePosterior& site : report.sites)
            sites.append(py::make_tuple(site.bearing, site.bearing_error, site.trust));
        return py::make_tuple(name_of(report.status), placed, sites, report.site_diagnostics);
    });
    module.def("error_at", [](const Estimate& estimate, int source, const VectorXd& point) {
        SourceReport source_report;
        source_report.source = source;
        source_report = reported_at(estimate, std::move(source_report), point);
        return std::pair{source_report.covariance, source_report.bearing_residuals};
    });
}

} // namespace

void bind_solver(py::module_& module) {
    module.attr("AMBIGUOUS_MISFIT") = ambiguous_misfit;
    module.attr("MAX_DECORRELATION") = max_decorrelation;
    module.attr("MAX_EXTRA_SOURCES") = max_unasked;
    module.attr("OUTSIDE_MARGIN") = outside_margin;
    bind_signals(module);
    bind_inference(module);
    bind_reports(module);
}
