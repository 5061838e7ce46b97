// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/proposal.h"

#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <array>

namespace gr::directloc {

namespace {

using Vector = SearchSpace::Vector;

/// For d = 1, 2 and 3 dimensions: the volume of the unit ball, and the median of r^d. About a peak,
/// r is a sample's Mahalanobis radius, and r^d is drawn from a log-logistic distribution.
constexpr std::array<double, 3> ball_volume{2, pi, 4 * pi / 3}, median_power{1.3, 3.6, 9};
/// Roberts's sequences, which fill a line, a square and a cube evenly.
constexpr std::array<std::array<double, 3>, 3> strides{
    {{0.6180339887498949, 0, 0},
     {0.7548776662466927, 0.5698402909980532, 0},
     {0.8191725133961645, 0.6710436067037893, 0.5497004779019703}}};

double fraction(double value) {
    return value - std::floor(value);
}

} // namespace

Proposal::Proposal(const SearchSpace& space)
    : d_space(&space), d_is_uniform(true), d_volume(space.sides().prod()) {}

Proposal::Proposal(const SearchSpace& space, const Vector& mean,
                   const SearchSpace::Matrix& covariance)
    : d_space(&space), d_is_uniform(false), d_mean(mean), d_root(covariance.llt().matrixL()),
      d_whitening(d_root.inverse()),
      d_volume(d_root.diagonal().prod() * ball_volume[space.size() - 1] *
               median_power[space.size() - 1]) {}

void Proposal::draw(int count, std::vector<Vector>& places) {
    const int size = d_space->size(), pairs = count / 2;
    for (int pair = 0; pair < pairs; ++pair, d_drawn += 2) {
        const int index = d_drawn / 2 + 1;
        if (d_is_uniform) {
            Vector offset = Vector::Zero();
            for (int axis = 0; axis < size; ++axis)
                offset[axis] =
                    (fraction(index * strides[size - 1][axis]) - 0.5) * d_space->sides()[axis];
            Vector middle = d_space->low();
            middle.head(size) += d_space->sides().head(size) / 2;
            places.insert(places.end(), {middle + offset, middle - offset});
            continue;
        }
        const double share = (pair + 0.5) / pairs;
        const double power = median_power[size - 1] * share / (1 - share);
        Vector offset(power, 0, 0);
        if (size > 1) {
            const double angle = pi * fraction(index * strides[size - 2][0]);
            const double rise = size == 3 ? 2 * fraction(index * strides[1][1]) - 1 : 0;
            const double level = std::sqrt(1 - rise * rise);
            offset = (size == 3 ? std::cbrt(power) : std::sqrt(power)) *
                     Vector(level * std::cos(angle), level * std::sin(angle), rise);
        }
        offset = d_root * offset;
        // Draws over 180 degrees from the mean are dropped, since `densities` does not wrap round.
        if (!d_space->is_circular() || std::abs(offset[0]) < 180)
            places.insert(places.end(), {d_mean + offset, d_mean - offset});
    }
}

Eigen::ArrayXd Proposal::densities(const Places& places) const {
    if (d_is_uniform) {
        const Places beyond = d_space->excesses(places).abs();
        return (beyond.col(0) + beyond.col(1) + beyond.col(2) == 0).cast<double>() *
               (d_drawn / d_volume);
    }
    const int size = d_space->size();
    Eigen::ArrayXd powers = squares_of(d_space->differences(places, d_mean),
                                       d_whitening.transpose() * d_whitening, size);
    if (size == 1)
        powers = powers.sqrt();
    else if (size == 3)
        powers *= powers.sqrt();
    return d_drawn / d_volume / (1 + powers * (1 / median_power[size - 1])).square();
}

} // namespace gr::directloc
