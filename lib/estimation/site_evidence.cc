// SPDX-License-Identifier: GPL-3.0-or-later
// What a solution says of each site: the power of each source there, and its own bearings.
#include "estimation/likelihood.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// The signals T for which columns T is nearest the data. Columns closer together than the misfit
/// can tell apart share their signal, rather than cancel with huge ones.
MatrixXcd signals_in(const MatrixXcd& data, const MatrixXcd& columns) {
    const MatrixXcd gram = inner(columns, columns), beams = inner(columns, data);
    const double size = gram.diagonal().real().mean() + 1e-100;
    const auto solve = [&](double ridge) {
        const MatrixXcd root = inverse_root(gram, ridge * size);
        return inner(root, MatrixXcd(root.lazyProduct(beams)));
    };
    const double left = (data - columns.lazyProduct(solve(1e-11))).squaredNorm();
    return solve(std::clamp(left / (data.squaredNorm() + 1e-100), 1e-9, 0.02));
}

/// The turn near `start`, in degrees, at which `explained` peaks, and its value there.
template <typename Explained>
std::pair<double, double> nearest_peak(const Explained& explained, double start, double stride) {
    double turn = start, value = explained(turn);
    for (int step = 0; step < 40 && stride > 1e-3; ++step) {
        const double nudge = stride / 100;
        const double before = explained(turn - nudge), after = explained(turn + nudge);
        const double slope = (after - before) / 2, bend = 2 * value - before - after;
        const double move = bend > 0 ? std::clamp(nudge * slope / bend, -stride, stride)
                                     : std::copysign(stride, slope);
        const double next = explained(turn + move);
        if (next > value) {
            turn += move;
            value = next;
        } else {
            stride = std::abs(move) / 4;
        }
        if (std::abs(move) < 1e-3)
            break;
    }
    return {turn, value};
}

} // namespace

MatrixXd Likelihood::powers(const Solution& solution, const MatrixXcd& signals) const {
    MatrixXcd all = columns(solution);
    const int sites = d_manifold.sites(), together = d_observation.joint ? sites : 1;
    MatrixXcd weighted = signals;
    for (int site = 0; site < sites && d_observation.joint; ++site)
        weighted.middleRows(d_manifold.first(site), d_manifold.size(site)) *=
            solution.site_weights[site];
    all.colwise().normalize();
    MatrixXd powers(sites, all.cols());
    for (int begin = 0; begin < sites; begin += together) {
        const int top = d_manifold.first(begin), rows = d_manifold.first(begin + together) - top;
        const VectorXd strengths =
            signals_in(weighted.middleRows(top, rows), all.middleRows(top, rows))
                .rowwise()
                .squaredNorm();
        for (int site = begin; site < begin + together; ++site) {
            const double weight = d_observation.joint ? solution.site_weights[site] : 1;
            powers.row(site) = all.middleRows(d_manifold.first(site), d_manifold.size(site))
                                   .colwise()
                                   .squaredNorm()
                                   .cwiseProduct(strengths.transpose()) /
                               (weight * weight);
        }
    }
    return powers;
}

MatrixXd Likelihood::bearing_residuals(const Solution& solution, bool anywhere) const {
    const MatrixXcd& data = d_observation.data.front();
    const MatrixXcd all = columns(solution);
    const Eigen::Index sources = all.cols();

    // Jointly, the signals are known from all sites, and give each source's measured response.
    // Otherwise a site must set the other sources aside by itself.
    const bool signals_known = d_observation.joint && data.cols() >= sources;
    MatrixXcd measured;
    if (signals_known) {
        MatrixXcd weighted = data;
        for (int site = 0; site < d_manifold.sites(); ++site)
            weighted.middleRows(d_manifold.first(site), d_manifold.size(site)) *=
                solution.site_weights[site];
        const MatrixXcd signals = signals_in(weighted, all);
        measured = signals_in(data.adjoint(), signals.adjoint()).adjoint() *
                   signals.rowwise().norm().asDiagonal();
    }

    MatrixXd residuals(d_manifold.sites(), sources);
    for (int site = 0; site < d_manifold.sites(); ++site) {
        const int top = d_manifold.first(site), size = d_manifold.size(site);
        VectorXcd response(size);
        for (Eigen::Index source = 0; source < sources; ++source) {
            MatrixXcd others(size, 0), heard = data.middleRows(top, size);
            if (signals_known) {
                heard = measured.block(top, source, size, 1);
            } else {
                others = all.middleRows(top, size);
                others.col(source).setZero();
                others = orthonormalise(others).basis;
                heard -= others.lazyProduct(inner(others, heard));
            }
            const Point point = solution.points.row(source).transpose();
            const auto explained = [&](double turn) {
                d_manifold.respond(site, d_manifold.turned(site, point, turn), 0, response.data());
                response.array() *= d_observation.whitening.segment(top, size).array();
                const double power = response.squaredNorm();
                const double outside = power - others.adjoint().lazyProduct(response).squaredNorm();
                return heard.adjoint().lazyProduct(response).squaredNorm() /
                       (std::abs(outside) + 1e-9 * power + 1e-100);
            };
            const double stride = std::min(10.0, 60.0 / size);
            auto [turn, value] = nearest_peak(explained, 0, stride);
            // A twin of the nearest peak, such as a line's mirror image, must not replace it.
            const double to_beat = value + (heard.squaredNorm() - value) / 2 + 10;
            double best_start = 0, best = 0;
            for (int node = 0; anywhere && node * stride < 720; ++node)
                if (const double here = explained(node * stride / 2); here > best) {
                    best = here;
                    best_start = node * stride / 2;
                }
            if (anywhere)
                if (const auto far = nearest_peak(explained, best_start, stride);
                    far.second > to_beat)
                    turn = far.first;
            residuals(site, source) = std::remainder(turn, 360);
        }
    }
    return residuals;
}

} // namespace gr::directloc
