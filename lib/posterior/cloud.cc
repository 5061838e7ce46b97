// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/cloud.h"

#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <algorithm>
#include <cstdint>
#include <cstring>

namespace gr::directloc {

namespace {

using Vector = Space::Vector;
using Matrix = Space::Matrix;

/// A peak is as wide as the ball that holds this much. Two equal peaks are then told apart.
constexpr double peak_share = 0.3;
/// In such widths, how far a peak reaches. That is some eight sigmas of a Gaussian.
constexpr double peak_reach = 10;

/// The value below which that share of the weights lies. A float's bits give logarithmic bins.
double quantile(const Eigen::ArrayXd& values, const VectorXd& weights, double share) {
    constexpr int dropped_bits = 19, most_bins = 1024;
    const auto bin_of = [](double value) {
        const auto narrowed = static_cast<float>(std::min(value, 1e38));
        std::int32_t bits = 0;
        std::memcpy(&bits, &narrowed, sizeof bits);
        return std::max(bits, 0) >> dropped_bits;
    };
    const int last = bin_of(values.maxCoeff());
    const int first = std::clamp(bin_of(values.minCoeff()), last - most_bins + 1, last);
    const int bins = last - first + 1;
    VectorXd sums = VectorXd::Zero(bins);
    for (Eigen::Index at = 0; at < values.size(); ++at)
        sums[std::clamp(bin_of(values[at]) - first, 0, bins - 1)] += weights[at];
    double left = share * weights.sum();
    int bin = 0;
    for (; bin < bins - 1 && left > sums[bin]; ++bin)
        left -= sums[bin];
    const double within = std::min(left / (sums[bin] + 1e-300), 1.0);
    // Between the values that the bin holds, since a narrow peak may fill little of it.
    double low = std::numeric_limits<double>::infinity(), high = 0;
    for (Eigen::Index at = 0; at < values.size(); ++at)
        if (std::max(bin_of(values[at]) - first, 0) == bin &&
            weights[at] > sums[bin] / static_cast<double>(values.size() + 1)) {
            low = std::min(low, values[at]);
            high = std::max(high, values[at]);
        }
    low = std::min(low, high);
    return std::max(high > 0 ? low + within * (high - low) : values.minCoeff(), 1e-30);
}

Eigen::Matrix3Xd offsets_from(const Space& space, const Cloud& cloud, const Vector& centre) {
    Eigen::Matrix3Xd offsets(3, cloud.places.cols());
    offsets = cloud.places.colwise() - centre;
    for (Eigen::Index at = 0; space.is_circular() && at < offsets.cols(); ++at)
        offsets(0, at) = short_way(offsets(0, at));
    return offsets;
}

/// Weiszfeld's iteration, from `start`, over the peak that is there.
Vector peak_median(const Space& space, const Cloud& cloud, const Vector& start, double width) {
    const Eigen::Matrix3Xd offsets = offsets_from(space, cloud, start);
    const Eigen::ArrayXd squares = offsets.colwise().squaredNorm();
    const Eigen::ArrayXd weights =
        cloud.weights.array() /
        (1 + (squares / (peak_reach * peak_reach * width)).square().square());
    Vector median = Vector::Zero();
    for (int round = 0; round < 20; ++round) {
        Vector pull = Vector::Zero();
        double sum = 1e-300;
        for (Eigen::Index at = 0; at < offsets.cols(); ++at) {
            const Vector offset = offsets.col(at) - median;
            // Rounded off, so that the median does not stick to one sample.
            const double weight = weights[at] / std::sqrt(offset.squaredNorm() + width / 16);
            pull += weight * offset;
            sum += weight;
        }
        constexpr double over_relaxation = 1.5;
        median += over_relaxation * pull / sum;
        if ((pull / sum).squaredNorm() < 2e-5 * width)
            break;
    }
    return start + median;
}

} // namespace

Space::Space(const Manifold& manifold)
    : d_axes(manifold.free_axes()), d_fixed(manifold.region().low),
      d_is_circular(manifold.region().finds_direction() && d_axes.front() == 0) {
    for (int at = 0; at < size(); ++at) {
        d_low[at] = manifold.region().low[d_axes[at]];
        d_sides[at] = manifold.region().high[d_axes[at]] - d_low[at];
    }
}

Vector Space::place_of(const Point& point) const {
    Vector place = Vector::Zero();
    for (int at = 0; at < size(); ++at)
        place[at] = point[d_axes[at]];
    return place;
}

Point Space::point_of(const Vector& place) const {
    Point point = d_fixed;
    for (int at = 0; at < size(); ++at)
        point[d_axes[at]] = place[at];
    return point;
}

Vector Space::excess(const Vector& place) const {
    const Vector half = d_sides / 2, offset = difference(place, d_low + half);
    return offset - offset.cwiseMax(-half).cwiseMin(half);
}

Matrix Space::padded(const MatrixXd& matrix) const {
    Matrix whole = Matrix::Identity();
    whole.topLeftCorner(size(), size()) = matrix.topLeftCorner(size(), size());
    return whole;
}

Cloud gaussian_cloud(const Space& space, const Vector& mean, const Matrix& covariance,
                     double weight) {
    constexpr int shells = 64;
    constexpr double last_radius = 4.2, golden_angle = 2.399963229728653;
    const int size = space.size(), each = 2 * size;
    const Matrix root = covariance.llt().matrixL();
    Cloud cloud{Eigen::Matrix3Xd(3, shells * each), VectorXd(shells * each), mean};
    for (int shell = 0; shell < shells; ++shell) {
        const double radius = last_radius * (shell + 0.5) / shells;
        Matrix axes = Matrix::Identity();
        const double sin = std::sin(shell * golden_angle), cos = std::cos(shell * golden_angle);
        if (size > 1)
            axes.topLeftCorner<2, 2>() << cos, -sin, sin, cos;
        for (int at = 0; at < each; ++at)
            cloud.places.col(shell * each + at) =
                mean + (at % 2 ? radius : -radius) * root * axes.col(at / 2);
        cloud.weights.segment(Eigen::Index{shell} * each, each)
            .setConstant(std::pow(radius, size - 1) * std::exp(-radius * radius / 2));
    }
    cloud.weights *= weight / cloud.weights.sum();
    return cloud;
}

Cloud joined(const std::vector<Cloud>& clouds) {
    Cloud whole;
    for (const Cloud& cloud : clouds) {
        const Eigen::Index count = cloud.weights.size(), peaks = cloud.peaks.cols();
        whole.places.conservativeResize(3, whole.places.cols() + count);
        whole.places.rightCols(count) = cloud.places;
        whole.weights.conservativeResize(whole.weights.size() + count);
        whole.weights.tail(count) = cloud.weights;
        whole.peaks.conservativeResize(3, whole.peaks.cols() + peaks);
        whole.peaks.rightCols(peaks) = cloud.peaks;
    }
    return whole;
}

Summary summarise(const Manifold& manifold, const Cloud& cloud) {
    const Space space(manifold);
    const int size = space.size();
    // Of peaks that are alike, such as mirror images, the first wins.
    constexpr double first_favoured = 2;
    Vector start = cloud.peaks.col(0);
    double width = 0, to_beat = std::numeric_limits<double>::infinity();
    for (Eigen::Index at = 0; at < cloud.peaks.cols(); ++at) {
        const double own =
            quantile(offsets_from(space, cloud, cloud.peaks.col(at)).colwise().squaredNorm(),
                     cloud.weights, peak_share);
        if (own < to_beat) {
            start = cloud.peaks.col(at);
            width = own;
            to_beat = at == 0 ? own / first_favoured : own;
        }
    }
    Vector place = peak_median(space, cloud, start, width);
    const Vector excess = space.excess(place);
    place = space.low() + space.sides() / 2 +
            space.difference(place - excess, space.low() + space.sides() / 2);
    for (int axis = 0; axis < size; ++axis)
        if (excess[axis] != 0)
            place[axis] = space.low()[axis] + (excess[axis] > 0) * space.sides()[axis];

    // The shape is that of the samples inside the region, so that far tails do not turn it.
    const Eigen::Matrix3Xd offsets = offsets_from(space, cloud, place);
    Matrix shape = Matrix::Identity();
    for (int round = 0;; ++round) {
        const Eigen::ArrayXd squares =
            (shape.inverse().lazyProduct(offsets)).cwiseProduct(offsets).colwise().sum();
        const double limit = quantile(squares, cloud.weights, confidence);
        if (round == (size == 1 ? 0 : 3)) {
            // A hair more, so that the rim does not cut through a narrow peak far away.
            shape *= 1.01 * limit / confident_squared_radius[size - 1];
            break;
        }
        Matrix moments = Matrix::Zero();
        for (Eigen::Index at = 0; at < offsets.cols(); ++at)
            moments += cloud.weights[at] * std::clamp(2 - squares[at] / limit, 0.0, 1.0) *
                       offsets.col(at) * offsets.col(at).transpose();
        moments.diagonal().array() += 1e-12 * moments.trace() + 1e-30;
        shape = space.padded(moments);
    }
    shape = (shape + shape.transpose()).eval() / 2;
    Vector outside = Vector::Zero();
    for (Eigen::Index at = 0; at < offsets.cols(); ++at)
        outside += cloud.weights[at] * space.excess(cloud.places.col(at)).cwiseSign().cwiseAbs();
    return {space.point_of(place), shape.topLeftCorner(size, size),
            outside.head(size) / cloud.weights.sum()};
}

} // namespace gr::directloc
