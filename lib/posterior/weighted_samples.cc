// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/weighted_samples.h"

#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <algorithm>
#include <cstdint>
#include <cstring>

namespace gr::directloc {

namespace {

using Vector = SearchSpace::Vector;
using Matrix = SearchSpace::Matrix;

/// A mode's width is the radius of the ball about it that holds this much of the weight. It is
/// below a half, so that two equal modes are measured apart.
constexpr double peak_mass = 0.3;
/// Samples beyond this many widths, some eight sigmas of a Gaussian, do not belong to the mode.
constexpr double peak_reach = 10;

/// Samples with less of the weight are dropped. A thousand of them would change nothing.
constexpr double min_weight = 1e-6;

/// The weighted quantile, from a histogram. A float's leading bits give logarithmic bins.
double quantile(const Eigen::ArrayXd& values, const Eigen::ArrayXd& weights, double share) {
    constexpr int dropped_bits = 19, max_bins = 1024;
    const Eigen::ArrayXf narrowed = values.min(1e38).cast<float>();
    Eigen::ArrayXi places(values.size());
    std::memcpy(places.data(), narrowed.data(), sizeof(float) * values.size());
    places = places.max(0).shiftRight<dropped_bits>();
    const int last = places.maxCoeff();
    const int first = std::max(places.minCoeff(), last - max_bins + 1), bins = last - first + 1;
    places = (places - first).max(0);
    std::array<double, max_bins> sums; // NOLINT: only the bins in use are cleared
    std::fill_n(sums.begin(), bins, 0.0);
    for (Eigen::Index at = 0; at < values.size(); ++at)
        sums[places[at]] += weights[at];
    double left = share * weights.sum();
    int bin = 0;
    for (; bin < bins - 1 && left > sums[bin]; ++bin)
        left -= sums[bin];
    const double within = std::min(left / (sums[bin] + 1e-300), 1.0);
    // Interpolate between the values in the bin, not its edges, since a narrow mode may fill little
    // of it.
    const double least = sums[bin] / static_cast<double>(values.size() + 1);
    double low = std::numeric_limits<double>::infinity(), high = 0;
    for (Eigen::Index at = 0; at < values.size(); ++at)
        if (places[at] == bin && weights[at] > least) {
            low = std::min(low, values[at]);
            high = std::max(high, values[at]);
        }
    low = std::min(low, high);
    return std::max(high > 0 ? low + within * (high - low) : values.minCoeff(), 1e-30);
}

/// The geometric median of the mode at the origin of the offsets, by Weiszfeld's iteration, or
/// nothing if that does not converge. `width` is the mode's squared width.
std::optional<Vector> peak_median(const Places& offsets, const Eigen::ArrayXd& all_weights,
                                  int size, double width) {
    const auto x = offsets.col(0), y = offsets.col(1), z = offsets.col(2);
    const double per_reach = 1 / (peak_reach * peak_reach * width);
    const Eigen::ArrayXd weights =
        all_weights / (1 + ((x * x + y * y + z * z) * per_reach).square().square());
    Vector median = Vector::Zero();
    constexpr int max_rounds = 200;
    for (int round = 0; round < max_rounds; ++round) {
        // The distances are smoothed, so that the median does not stick to one sample.
        const Eigen::ArrayXd inverse_distances =
            weights / ((x - median[0]).square() + (y - median[1]).square() +
                       (z - median[2]).square() + width / 16)
                          .sqrt();
        const double sum = inverse_distances.sum() + 1e-300;
        Vector move = Vector::Zero();
        for (int axis = 0; axis < size; ++axis)
            move[axis] = (inverse_distances * (offsets.col(axis) - median[axis])).sum() / sum;
        constexpr double over_relaxation = 1.5;
        median += over_relaxation * move;
        if (move.squaredNorm() < 2e-5 * width)
            return median;
    }
    return std::nullopt;
}

/// Samples of the standard Gaussian in `size` dimensions, on shells about the origin.
WeightedSamples standard_gaussian(int size) {
    constexpr int shells = 64;
    constexpr double last_radius = 4.2, golden_angle = 2.399963229728653;
    const int each = 2 * size;
    WeightedSamples samples{Places(shells * each, 3), Eigen::ArrayXd(shells * each), {}};
    for (int shell = 0; shell < shells; ++shell) {
        const double radius = last_radius * (shell + 0.5) / shells;
        Matrix axes = Matrix::Identity();
        const double sin = std::sin(shell * golden_angle), cos = std::cos(shell * golden_angle);
        if (size > 1)
            axes.topLeftCorner<2, 2>() << cos, -sin, sin, cos;
        for (int at = 0; at < each; ++at)
            samples.places.row(shell * each + at) = (at % 2 ? radius : -radius) * axes.col(at / 2);
        samples.weights.segment(Eigen::Index{shell} * each, each)
            .setConstant(std::pow(radius, size - 1) * std::exp(-radius * radius / 2));
    }
    samples.weights /= samples.weights.sum();
    return samples;
}

} // namespace

SearchSpace::SearchSpace(const Region& region) : d_region(region) {
    for (int axis = 0; axis < region.axes(); ++axis)
        if (region.nodes[axis] > 1) {
            d_low[d_size] = region.low[axis];
            d_sides[d_size] = region.high[axis] - region.low[axis];
            d_axes[d_size++] = axis;
        }
    d_is_circular = region.finds_direction() && d_axes[0] == 0;
}

Vector SearchSpace::place_of(const Point& point) const {
    Vector place = Vector::Zero();
    for (int at = 0; at < size(); ++at)
        place[at] = point[d_axes[at]];
    return place;
}

Point SearchSpace::point_of(const Vector& place) const {
    Point point = d_region.low;
    for (int at = 0; at < size(); ++at)
        point[d_axes[at]] = place[at];
    return point;
}

Vector SearchSpace::excess(const Vector& place) const {
    const Vector half = d_sides / 2, offset = difference(place, d_low + half);
    return offset - offset.cwiseMax(-half).cwiseMin(half);
}

Places SearchSpace::differences(const Places& places, const Vector& from) const {
    Places offsets(places.rows(), 3);
    for (int axis = 0; axis < size(); ++axis)
        offsets.col(axis) = places.col(axis) - from[axis];
    offsets.rightCols(3 - size()).setZero();
    if (d_is_circular)
        offsets.col(0) -= 360 * (offsets.col(0) * (1.0 / 360)).rint();
    return offsets;
}

Places SearchSpace::excesses(const Places& places) const {
    Places beyond = differences(places, d_low + d_sides / 2);
    for (int axis = 0; axis < size(); ++axis)
        beyond.col(axis) -= beyond.col(axis).max(-d_sides[axis] / 2).min(d_sides[axis] / 2);
    return beyond;
}

Places SearchSpace::directions(const Vector& position, const Places& places) const {
    const Region& region = d_region;
    Places rays(places.rows(), 3);
    for (int axis = 0; axis < region.axes(); ++axis)
        rays.col(axis).setConstant(region.low[axis]);
    for (int at = 0; at < size(); ++at)
        rays.col(d_axes[at]) = places.col(at);
    if (!region.finds_direction()) {
        for (int axis = 0; axis < 3; ++axis)
            rays.col(axis) -= position[axis];
        const auto x = rays.col(0), y = rays.col(1), z = rays.col(2);
        rays.colwise() *= (x * x + y * y + z * z + 1e-100).sqrt().inverse().eval();
        return rays;
    }
    double elevation = 0, horizontal = 1, vertical = 0;
    for (Eigen::Index at = 0; at < rays.rows(); ++at) {
        if (rays(at, 1) != elevation) {
            elevation = rays(at, 1);
            horizontal = std::cos(elevation * radians_per_degree);
            vertical = std::sin(elevation * radians_per_degree);
        }
        const double azimuth = rays(at, 0) * radians_per_degree;
        rays.row(at) << horizontal * std::sin(azimuth), horizontal * std::cos(azimuth), vertical;
    }
    return rays;
}

Matrix SearchSpace::padded(const MatrixXd& matrix) const {
    Matrix whole = Matrix::Identity();
    whole.topLeftCorner(size(), size()) = matrix.topLeftCorner(size(), size());
    return whole;
}

Eigen::ArrayXd squares_of(const Places& offsets, const Matrix& form, int size) {
    const auto x = offsets.col(0), y = offsets.col(1), z = offsets.col(2);
    if (size == 1)
        return form(0, 0) * x * x;
    const auto horizontal = x * (form(0, 0) * x + 2 * form(0, 1) * y) + form(1, 1) * y * y;
    if (size == 2)
        return horizontal.max(0);
    return (horizontal + z * (2 * form(0, 2) * x + 2 * form(1, 2) * y + form(2, 2) * z)).max(0);
}

WeightedSamples gaussian_samples(const SearchSpace& space, const Vector& mean,
                                 const Matrix& covariance, double weight) {
    static const std::array standard{standard_gaussian(1), standard_gaussian(2),
                                     standard_gaussian(3)};
    const WeightedSamples& unit = standard[space.size() - 1];
    const Matrix root = covariance.llt().matrixL();
    WeightedSamples samples{Places(unit.places.rows(), 3), weight * unit.weights, {mean}};
    for (int axis = 0; axis < 3; ++axis)
        samples.places.col(axis) = mean[axis] + root(axis, 0) * unit.places.col(0) +
                                   root(axis, 1) * unit.places.col(1) +
                                   root(axis, 2) * unit.places.col(2);
    return samples;
}

WeightedSamples joined(const WeightedSamples& first, const WeightedSamples& second) {
    const double least = min_weight * (first.weights.sum() + second.weights.sum());
    const Eigen::Index count = first.weights.size() + second.weights.size() -
                               (first.weights < least).count() - (second.weights < least).count();
    WeightedSamples whole{Places(count, 3), Eigen::ArrayXd(count), first.peaks};
    whole.peaks.insert(whole.peaks.end(), second.peaks.begin(), second.peaks.end());
    Eigen::Index next = 0;
    for (const WeightedSamples* part : {&first, &second})
        for (Eigen::Index at = 0; at < part->weights.size(); ++at)
            if (!(part->weights[at] < least)) {
                whole.places.row(next) = part->places.row(at);
                whole.weights[next++] = part->weights[at];
            }
    return whole;
}

PosteriorSummary summarise(const SearchSpace& space, const WeightedSamples& samples) {
    const int size = space.size();
    // Of peaks that are alike, such as mirror images, the first wins.
    constexpr double first_favoured = 2;
    Vector start = samples.peaks.at(0);
    double width = 0, to_beat = std::numeric_limits<double>::infinity();
    for (const Vector& peak : samples.peaks) {
        const Eigen::ArrayXd squares =
            squares_of(space.differences(samples.places, peak), Matrix::Identity(), size);
        if (const double own = quantile(squares, samples.weights, peak_mass); own < to_beat) {
            start = peak;
            width = own;
            to_beat = &peak == samples.peaks.data() ? own / first_favoured : own;
        }
    }
    Vector place =
        start + peak_median(space.differences(samples.places, start), samples.weights, size, width)
                    .value_or(Vector::Zero());
    const Vector excess = space.excess(place);
    place = space.low() + space.sides() / 2 +
            space.difference(place - excess, space.low() + space.sides() / 2);
    for (int axis = 0; axis < size; ++axis)
        if (excess[axis] != 0)
            place[axis] = space.low()[axis] + (excess[axis] > 0) * space.sides()[axis];

    // The ellipse's shape comes from the samples within about its own 95% contour, so that far
    // tails do not rotate it. Its size is set last, so it holds 95% after any number of rounds.
    const Places offsets = space.differences(samples.places, place);
    Matrix shape = Matrix::Identity();
    for (int round = 0;; ++round) {
        const Eigen::ArrayXd squares = squares_of(offsets, shape.inverse(), size);
        const double limit = quantile(squares, samples.weights, confidence);
        if (round == (size == 1 ? 0 : 3)) {
            // 1% more, so that the contour does not cut through a narrow mode far away.
            shape *= 1.01 * limit / confident_squared_radius[size - 1];
            break;
        }
        Matrix moments = Matrix::Zero();
        const Eigen::ArrayXd weights = samples.weights * (2 - squares * (1 / limit)).max(0).min(1);
        for (int row = 0; row < size; ++row)
            for (int column = 0; column <= row; ++column)
                moments(row, column) = moments(column, row) =
                    (weights * offsets.col(row) * offsets.col(column)).sum();
        moments.diagonal().array() += 1e-12 * moments.trace() + 1e-30;
        shape = space.padded(moments);
    }
    const Places beyond = space.excesses(samples.places);
    VectorXd outside(size);
    for (int axis = 0; axis < size; ++axis)
        outside[axis] = (beyond.col(axis) != 0).select(samples.weights, 0).sum();
    return {space.point_of(place), shape.topLeftCorner(size, size),
            outside / samples.weights.sum()};
}

} // namespace gr::directloc
