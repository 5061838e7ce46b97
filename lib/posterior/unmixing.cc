// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/unmixing.h"

#include <algorithm>
#include <limits>
#include <numeric>

namespace gr::directloc {

namespace {

/// The complex dimensions of a signature that a plane wave explains: its gain, and its bearing.
constexpr double fitted_dimensions = 1.5;
/// A step that lowers the cost, a negative log likelihood, by less than this is the last.
constexpr double tolerance = 0.02;
constexpr int max_steps = 30;
/// The bound's steps are short in a long valley, so they are lengthened by this factor each time,
/// until one fails (Salakhutdinov and Roweis, 2003).
constexpr double stride_growth = 2;
/// A leak with this many times the variance of a signature's own errors is as good as free.
constexpr double max_leak = 1e8;

/// The cost (S1) at a mixing matrix C, and the quadratic forms V of (S2) that bound it from above,
/// one for each signal. They act on combinations of C's columns.
struct Bound {
    double cost = 0;
    std::vector<MatrixXcd> forms;

    /// Adds the term weight log(e), where e is the signal's own entry of `energies`.
    void add(int signal, double weight, const MatrixXcd& energies) {
        const double energy = energies(signal, signal).real();
        cost += weight * std::log(energy);
        forms[signal] += weight / energy * energies;
    }
};

/// Independent vector analysis of the signal eigenvectors G. The signatures are G C.
class Unmixer {
public:
    Unmixer(const SteeringTable& steering_table, const WeightedEigenvectors& eigenvectors,
            int first_site, int end_site, Point near);

    int rank() const { return static_cast<int>(d_variances.size()); }
    /// The C of least cost, from several starts.
    MatrixXcd best_mixing(const MatrixXcd& guess) const;
    /// The signatures of column `signal` of G C.
    Signatures signatures(const MatrixXcd& mixing, int signal) const;
    /// For a site that is unmixed alone. Column j is the unit signature j, times the sigma with
    /// which it may have leaked into that of `signal`, over the sigma of the latter's errors (S3).
    MatrixXcd leaks(const MatrixXcd& mixing, int signal) const;
    const MatrixXcd& strengths() const { return d_strengths; }

private:
    auto rows(int site) const {
        const Manifold& manifold = d_table.manifold();
        return d_strengths.middleRows(manifold.first(site) - d_top, manifold.size(site));
    }
    SpatialSignature signature(int site, const MatrixXcd& mixing, int signal) const;
    Bound bound_at(const MatrixXcd& mixing) const;
    /// Moves `mixing` to the nearest minimum, and returns its cost.
    double descend(MatrixXcd& mixing) const;

    const SteeringTable& d_table;
    const VectorXd& d_whitening;
    int d_first_site, d_end_site, d_top;
    Point d_near;
    MatrixXcd d_strengths;
    /// The variance that noise leaves in each entry of a column of G. It is about 1 / snapshots.
    VectorXd d_variances;
};

Unmixer::Unmixer(const SteeringTable& steering_table, const WeightedEigenvectors& eigenvectors,
                 int first_site, int end_site, Point near)
    : d_table(steering_table), d_whitening(eigenvectors.whitening), d_first_site(first_site),
      d_end_site(end_site), d_top(steering_table.manifold().first(first_site)),
      d_near(std::move(near)) {
    const int channels = steering_table.manifold().first(end_site) - d_top;
    const VectorXd energies = eigenvectors.data.middleRows(d_top, channels).colwise().squaredNorm();
    const Eigen::Index detected = (energies.array() > 1e-6).count();
    d_strengths = eigenvectors.strengths.block(d_top, 0, channels, detected);
    d_variances =
        2 * d_strengths.colwise().squaredNorm().transpose().cwiseQuotient(energies.head(detected));
}

SpatialSignature Unmixer::signature(int site, const MatrixXcd& mixing, int signal) const {
    const VectorXcd wave = rows(site).lazyProduct(mixing.col(signal));
    const double energy = wave.squaredNorm() + 1e-100;
    SpatialSignature found;
    found.vector = wave / std::sqrt(energy);
    found.noise = mixing.col(signal).cwiseAbs2().dot(d_variances) / energy;
    found.power = energy;
    found.cancelled.resize(wave.size(), 0);
    found.whitening = d_whitening.segment(d_table.manifold().first(site), wave.size());
    return found;
}

Signatures Unmixer::signatures(const MatrixXcd& mixing, int signal) const {
    Signatures all(d_table.manifold().sites());
    for (int site = d_first_site; site < d_end_site; ++site)
        all[site] = signature(site, mixing, signal);
    return all;
}

MatrixXcd Unmixer::leaks(const MatrixXcd& mixing, int signal) const {
    const MatrixXcd waves = rows(d_first_site).lazyProduct(mixing);
    VectorXd errors(rank());
    for (int at = 0; at < rank(); ++at) {
        const SpatialSignature each = signature(d_first_site, mixing, at);
        const VectorXcd plane = d_table.nearest_response(d_first_site, each, d_near);
        const double residual = std::max(1 - std::norm(plane.dot(each.vector)), 1e-15);
        errors[at] = residual / static_cast<double>(waves.rows()) + each.noise;
    }
    const VectorXcd own = waves.col(signal).normalized();
    MatrixXcd columns = waves.colwise().normalized();
    for (int other = 0; other < rank(); ++other) {
        const double ratio = waves.col(other).squaredNorm() / waves.col(signal).squaredNorm();
        const double apart = 1 - std::norm(columns.col(other).dot(own));
        const double correlation =
            d_variances[0] + std::norm(mixing.col(other).dot(mixing.col(signal)));
        const double variance =
            ratio * (correlation + ratio * errors[other] / (apart * apart + 1e-12));
        columns.col(other) *= std::sqrt(std::min(variance / errors[signal], max_leak));
    }
    columns.col(signal).setZero();
    return columns;
}

Bound Unmixer::bound_at(const MatrixXcd& mixing) const {
    Bound bound{0, std::vector<MatrixXcd>(rank(), MatrixXcd::Zero(rank(), rank()))};
    const MatrixXcd noise = inner(mixing, d_variances.asDiagonal() * mixing);
    for (int site = d_first_site; site < d_end_site; ++site) {
        const MatrixXcd waves = rows(site).lazyProduct(mixing);
        const auto size = static_cast<double>(waves.rows());
        const double spare = std::max(size - fitted_dimensions, 0.0);
        const MatrixXcd whole = inner(waves, waves) + size * noise;
        for (int signal = 0; signal < rank(); ++signal) {
            const VectorXcd plane =
                d_table.nearest_response(site, signature(site, mixing, signal), d_near);
            const MatrixXcd echoes = waves - plane.lazyProduct(inner(plane, waves));
            bound.add(signal, spare, inner(echoes, echoes) + size * noise);
            bound.add(signal, size - spare, whole);
        }
    }

    // With unit columns, -log det C^H C is about the sum of the signals' squared correlations. Its
    // prior has Student's tails, so that the data can overrule it.
    const MatrixXcd gram = inner(mixing, mixing);
    const double correlation = -eigensystem(gram).values.array().max(1e-100).log().sum();
    const double dof = rank() * (rank() - 1.0), by_chance = dof * d_variances[0];
    for (int signal = 0; signal < rank(); ++signal)
        bound.add(signal, dof / (by_chance + correlation), gram);
    bound.cost += static_cast<double>(d_strengths.rows()) * correlation +
                  dof * std::log1p(correlation / by_chance);
    return bound;
}

double Unmixer::descend(MatrixXcd& mixing) const {
    double before = std::numeric_limits<double>::infinity(), stride = 1 / stride_growth;
    MatrixXcd next = mixing.colwise().normalized(), plain = next;
    for (int step = 0; step < max_steps; ++step) {
        const Bound bound = bound_at(next);
        if (!(bound.cost < before - tolerance)) {
            if (stride <= 1)
                break;
            next = plain;
            stride = 1;
            continue;
        }
        mixing = next;
        before = bound.cost;
        // The best two columns in the span of a pair are the generalised eigenvectors of its forms.
        MatrixXcd change = MatrixXcd::Identity(rank(), rank());
        for (int one = 0; one < rank(); ++one)
            for (int other = 0; other < one; ++other) {
                MatrixXcd pair(rank(), 2);
                pair << change.col(one), change.col(other);
                const MatrixXcd own = inner(pair, bound.forms[one].lazyProduct(pair));
                pair *= inverse_cholesky(own, 1e-15 * own.trace().real()).adjoint();
                pair *= eigensystem(inner(pair, bound.forms[other].lazyProduct(pair))).vectors;
                change.col(one) = pair.col(0).normalized();
                change.col(other) = pair.col(1).normalized();
            }
        for (int at = 0; at < rank(); ++at)
            change.col(at) *= std::polar(1.0, -std::arg(change(at, at)));
        plain = (mixing * change).colwise().normalized();
        stride *= stride_growth;
        next = (mixing + stride * (plain - mixing)).colwise().normalized();
    }
    // Every step lowers the cost, so an unfinished descent is still the best C known.
    return before;
}

MatrixXcd Unmixer::best_mixing(const MatrixXcd& guess) const {
    MatrixXcd best = MatrixXcd::Identity(rank(), rank());
    if (rank() == 1)
        return best;
    // Where the signals differ much in level, a site's own eigenvectors all but separate them.
    std::vector<MatrixXcd> starts;
    for (int site = d_first_site; site < d_end_site; ++site)
        starts.push_back(eigensystem(inner(rows(site), rows(site))).vectors);
    if (guess.cols() == rank())
        starts.emplace_back(d_strengths.colwise().squaredNorm().cwiseInverse().asDiagonal() *
                            inner(d_strengths, guess.middleRows(d_top, d_strengths.rows())));
    double least = std::numeric_limits<double>::infinity();
    for (MatrixXcd& mixing : starts)
        if (const double cost = descend(mixing); cost < least) {
            least = cost;
            best = mixing;
        }
    return best;
}

/// Whitens the signature's errors by (I + L L^H)^(-1/2), where L is `leaks`. Directions in which
/// the leaks are smaller than the other errors are left alone, since each costs a dimension.
void allow_for_leaks(SpatialSignature& signature, const MatrixXcd& leaks) {
    const Eigensystem spread = eigensystem(leaks.lazyProduct(leaks.adjoint()));
    const Eigen::Index count = (spread.values.array() > 1).count();
    const VectorXd shares = 1 - (1 + spread.values.head(count).array()).rsqrt();
    signature.cancelled = spread.vectors.leftCols(count) * shares.cwiseSqrt().asDiagonal();
    const VectorXcd removed =
        signature.cancelled.lazyProduct(inner(signature.cancelled, signature.vector));
    signature.vector -= removed;
    signature.noise /= signature.vector.squaredNorm() + 1e-100;
    signature.vector.normalize();
}

} // namespace

std::vector<Signatures> unmix(const SteeringTable& steering_table,
                              const WeightedEigenvectors& eigenvectors, int first_site,
                              int end_site, const MatrixXcd& guess, const Point& near) {
    const Unmixer unmixer(steering_table, eigenvectors, first_site, end_site, near);
    if (unmixer.rank() == 0)
        return {};
    const MatrixXcd mixing = unmixer.best_mixing(guess);
    const VectorXd powers = unmixer.strengths().lazyProduct(mixing).colwise().squaredNorm();
    std::vector<int> order(unmixer.rank());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](int a, int b) { return powers[a] > powers[b]; });

    const MatrixXcd sorted = mixing(Eigen::all, order);
    std::vector<Signatures> signals;
    signals.reserve(order.size());
    for (int signal = 0; signal < unmixer.rank(); ++signal)
        signals.push_back(unmixer.signatures(sorted, signal));
    if (end_site - first_site > 1 || unmixer.rank() == 1)
        return signals;

    // One site alone cannot tell well how much of one signal belongs in another's signature.
    for (int signal = 0; signal < unmixer.rank(); ++signal) {
        SpatialSignature& signature = signals[signal][first_site];
        allow_for_leaks(signature, unmixer.leaks(sorted, signal));
        if (signal > 0)
            signature.principal = unmixer.strengths().col(0).normalized();
    }
    return signals;
}

} // namespace gr::directloc
