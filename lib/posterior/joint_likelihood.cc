// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/joint_likelihood.h"

#include <Eigen/LU>
#include <algorithm>

namespace gr::directloc {

namespace {

using Vector = SearchSpace::Vector;
using Matrix = SearchSpace::Matrix;

/// A height that the search takes as known still has a sigma of so many metres, and this share of
/// the search's diagonal for the lie of the land.
constexpr double least_height_error = 0.3, height_error_share = 0.01;
/// The prior is nearly flat within this share of the sites' extent from their middle.
constexpr double flat_share = 0.6;
/// The prior just outside the search region over that inside, and the share of the region's size
/// within which it falls further.
constexpr double outside_odds = 0.02, outside_reach = 0.25;

} // namespace

JointLikelihood::JointLikelihood(const SteeringTable& steering_table,
                                 const std::vector<SpatialSignature>& signatures, const Point& near)
    : d_steering_table(steering_table), d_space(steering_table.manifold()) {
    const Manifold& manifold = steering_table.manifold();
    const Region& region = manifold.region();
    const bool has_fixed_height = !region.finds_direction() && region.nodes[2] == 1;
    const double height_error =
        has_fixed_height
            ? std::hypot(least_height_error, height_error_share * (region.high - region.low).norm())
            : 0;
    Eigen::Matrix3Xd positions(3, manifold.sites());
    std::vector<std::vector<Lobe>> lobes;
    std::vector<double> residuals;
    for (int site = 0; site < manifold.sites(); ++site) {
        positions.col(site) = manifold.site(site).position;
        if (!lobes.emplace_back(steering_table.lobes(site, signatures[site], near)).empty())
            residuals.push_back(lobes[site][0].residual + lobes[site][0].noise);
    }
    std::sort(residuals.begin(), residuals.end());
    const double usual_residual = residuals.empty() ? 1 : residuals[residuals.size() / 2];
    d_sites.reserve(signatures.size());
    for (int site = 0; site < manifold.sites(); ++site)
        d_sites.emplace_back(manifold.site(site), signatures[site], std::move(lobes[site]),
                             steering_table.range(site, near), height_error, usual_residual);

    const Vector3d low = positions.rowwise().minCoeff(), high = positions.rowwise().maxCoeff();
    const double extent = (high - low).head<2>().norm();
    if (region.finds_direction() || extent == 0)
        return;
    d_middle = d_space.place_of((low + high) / 2);
    d_per_extent = d_space.place_of(Vector3d(1 / extent, 1 / extent, 0));
    constexpr int nodes = 16;
    Places mesh = Places::Zero(Eigen::Index{nodes} * nodes, 3);
    for (int node = 0; node < mesh.rows(); ++node)
        for (const int axis : {0, 1}) {
            const int step = axis ? node / nodes : node % nodes;
            mesh(node, axis) = d_space.low()[axis] + d_space.sides()[axis] * (step + 0.5) / nodes;
        }
    d_mean_taper = taper(mesh).mean();
}

JointLikelihood::Values JointLikelihood::at(const Places& places) const {
    const Eigen::Index count = places.rows(), sites = static_cast<Eigen::Index>(d_sites.size());
    Values values{Eigen::ArrayXXd::Ones(hypotheses, count), Eigen::ArrayXd::Zero(count),
                  Eigen::ArrayXXd(hypotheses * sites, count)};
    for (Eigen::Index site = 0; site < sites; ++site) {
        const Places directions = d_space.directions(
            d_steering_table.manifold().site(static_cast<int>(site)).position, places);
        values.log_scales += d_sites[site].log_scale();
        for (Eigen::Index at = 0; at < count; ++at) {
            const PerHypothesis own = d_sites[site].at(directions.row(at).transpose());
            values.by_site.col(at).segment<hypotheses>(hypotheses * site) = own;
            auto product = values.joint.col(at);
            // The floor and the rescaling keep a product over many sites from underflowing.
            product = product.max(1e-100) * own;
            if (const double highest = product.maxCoeff(); highest < 1e-40) {
                product /= highest;
                values.log_scales[at] += std::log(highest);
            }
        }
    }
    return values;
}

Eigen::ArrayXd JointLikelihood::taper(const Places& places) const {
    const Matrix form = (d_per_extent / flat_share).cwiseAbs2().asDiagonal();
    const Places offsets = d_space.differences(places, d_middle);
    return (1 + squares_of(offsets, form, d_space.size()).square()).rsqrt().sqrt().cube();
}

Eigen::ArrayXd JointLikelihood::priors(const Places& places) const {
    const Matrix form = (outside_reach * d_space.sides()).cwiseAbs2().cwiseInverse().asDiagonal();
    const Eigen::ArrayXd beyond = squares_of(d_space.excesses(places), form, d_space.size());
    Eigen::ArrayXd priors = taper(places) / (d_mean_taper * d_space.sides().prod());
    priors *= (beyond > 0).select(outside_odds / (1 + beyond).square(), 1);
    const Manifold& manifold = d_steering_table.manifold();
    if (manifold.region().finds_direction() && manifold.free_axes().back() == 1)
        priors *= (places.col(d_space.size() - 1).abs() <= 90).cast<double>();
    return priors;
}

JointLikelihood::NormalEquations JointLikelihood::linearise(int site, const Vector& place,
                                                            int hypothesis) const {
    const SiteLikelihood& likelihood = d_sites[site];
    const Vector3d direction = d_steering_table.direction(site, d_space.point_of(place));
    int best = -1;
    double highest = 0, best_square = 0;
    Vector3d miss = Vector3d::Zero();
    for (int lobe = 0; lobe < static_cast<int>(likelihood.lobes().size()); ++lobe) {
        const Vector3d z = offset(likelihood.lobes()[lobe].direction, direction);
        const auto& [precision, gradient, height] = likelihood.peak(lobe, hypothesis);
        const double square = std::max(z.dot(precision * z - 2 * gradient), 0.0);
        if (const double value = height * student_t(square); value > highest)
            std::tie(best, highest, best_square, miss) = std::tuple{lobe, value, square, z};
    }
    if (best < 0)
        return {};
    Matrix jacobian = Matrix::Zero();
    for (int axis = 0; axis < d_space.size(); ++axis) {
        const double delta = 1e-7 * d_space.sides()[axis];
        const Vector3d moved =
            d_steering_table.direction(site, d_space.point_of(place + delta * Vector::Unit(axis)));
        jacobian.col(axis) = (offset(likelihood.lobes()[best].direction, moved) - miss) / delta;
    }
    const SiteLikelihood::Peak& peak = likelihood.peak(best, hypothesis);
    const double flat = likelihood.blocked()[hypothesis] + likelihood.misaligned()[hypothesis];
    return {jacobian.transpose() * peak.precision * jacobian,
            jacobian.transpose() * (peak.gradient - peak.precision * miss),
            highest / (highest + flat) * 2 / (2 + best_square)};
}

JointLikelihood::Mode JointLikelihood::climb(Vector place, int hypothesis) const {
    constexpr int max_steps = 10;
    const Vector sides = d_space.sides();
    // The information of a uniform distribution over the region.
    const Matrix least =
        d_space.padded(Matrix((12 / sides.array().square()).matrix().asDiagonal()));
    Matrix covariance;
    for (int step = 0; step < max_steps; ++step) {
        Matrix information = least;
        Vector gradient = Vector::Zero();
        for (int site = 0; site < static_cast<int>(d_sites.size()); ++site) {
            const NormalEquations own = linearise(site, place, hypothesis);
            information += own.weight * own.information;
            gradient += own.weight * own.gradient;
        }
        information.diagonal() *= 1 + 1e-10;
        covariance = information.inverse();
        const Vector move = covariance * gradient;
        place += move / std::max(3 * move.cwiseQuotient(sides).norm(), 1.0);
        if (move.dot(gradient) < 0.02)
            break;
    }
    return {place, covariance};
}

PerHypothesis JointLikelihood::likelihoods_of_residuals() const {
    PerHypothesis product = PerHypothesis::Ones();
    for (const SiteLikelihood& site : d_sites) {
        product = product.max(1e-100) * site.mean();
        product /= product.maxCoeff();
    }
    return product;
}

Matrix JointLikelihood::information(const Vector& place, const VectorXd& weights,
                                    int hypothesis) const {
    Matrix sum = Matrix::Zero();
    for (int site = 0; site < weights.size(); ++site)
        sum += weights[site] * linearise(site, place, hypothesis).information;
    return sum;
}

} // namespace gr::directloc
