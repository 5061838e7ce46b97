// SPDX-License-Identifier: GPL-3.0-or-later
#include "moving/ear.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <utility>

namespace gr::directloc::moving {

namespace {

using Eigen::MatrixXcd;
using Eigen::VectorXcd;

constexpr int azimuths = table_columns - 1;
/// A wave with less than this share of the power is what rounding left of one that was taken out.
constexpr double negligible = 1e-9;
/// The ratios of two sources' powers that are summed over.
constexpr int ratio_steps = 6;
constexpr double log_ratio_step = 0.9;

/// Gram and Schmidt's basis of the columns, and the mixtures of the columns that give it.
std::pair<MatrixXcd, MatrixXcd> orthonormal(const MatrixXcd& columns, double least_power) {
    MatrixXcd basis(columns.rows(), columns.cols()), mixtures(columns.cols(), columns.cols());
    int rank = 0;
    for (int at = 0; at < columns.cols(); ++at) {
        VectorXcd rest = columns.col(at), mixture = VectorXcd::Unit(columns.cols(), at);
        for (int earlier = 0; earlier < rank; ++earlier) {
            const std::complex<double> shared = basis.col(earlier).dot(rest);
            rest -= shared * basis.col(earlier);
            mixture -= shared * mixtures.col(earlier);
        }
        if (rest.squaredNorm() > least_power) {
            basis.col(rank) = rest / rest.norm();
            mixtures.col(rank++) = mixture / rest.norm();
        }
    }
    return {basis.leftCols(rank), mixtures.leftCols(rank)};
}

Eigen::ArrayXi steps_of(const Eigen::ArrayXf& misfits, Eigen::Index steps) {
    return (misfits.sqrt() * steps).cast<int>().max(0).min(steps - 1);
}

/// Turns one row clockwise and blurs it, into a row of a table.
void turn(const float* row, double degrees, double blur, float* turned) {
    const int reach = std::min(static_cast<int>(4 * blur) + 2, azimuths / 2);
    const double whole = std::floor(degrees);
    const Eigen::ArrayXf apart =
        Eigen::ArrayXf::LinSpaced(2 * reach + 1, -reach, reach) + (degrees - whole);
    Eigen::ArrayXf bell = (-0.5F * (apart / blur).square()).exp();
    bell /= bell.sum();
    Eigen::ArrayXf wrapped(table_columns + 2 * reach);
    const int first = 2 * azimuths - reach - static_cast<int>(std::fmod(whole, azimuths));
    for (int at = 0; at < wrapped.size(); ++at)
        wrapped[at] = row[(first + at) % azimuths];
    Eigen::Map<Eigen::ArrayXf> sum(turned, table_columns);
    sum.setConstant(1e-6F);
    for (int tap = 0; tap < bell.size(); ++tap)
        sum += bell[tap] * wrapped.segment(tap, table_columns);
}

} // namespace

Ear::Ear(MatrixXcd whitening, const MatrixXcd& responses, std::vector<Eigen::MatrixXf> laws,
         Eigen::ArrayXd clarities, int dimensions)
    : d_whitening(std::move(whitening)), d_real(responses.real().cast<float>()),
      d_imaginary(responses.imag().cast<float>()), d_laws(std::move(laws)),
      d_clarities(std::move(clarities)), d_dimensions(dimensions) {}

VectorXcd Ear::response_to(int direction) const {
    VectorXcd response(d_real.cols());
    response.real() = d_real.row(direction).cast<double>();
    response.imag() = d_imaginary.row(direction).cast<double>();
    return response;
}

Eigen::ArrayX2f Ear::products_with(const VectorXcd& wave) const {
    Eigen::ArrayX2f products = Eigen::ArrayX2f::Zero(d_real.rows(), 2);
    for (int element = 0; element < wave.size(); ++element) {
        const std::complex<float> value(wave[element]);
        const auto real = d_real.col(element).array(), imaginary = d_imaginary.col(element).array();
        products.col(0) += value.real() * real + value.imag() * imaginary;
        products.col(1) += value.real() * imaginary - value.imag() * real;
    }
    return products;
}

Heard Ear::hear(MatrixXcd waves, const std::vector<int>& taken) const {
    Heard heard;
    const double least = negligible * d_whitening.lazyProduct(waves).squaredNorm();
    auto [basis, mixtures] = orthonormal(d_whitening.lazyProduct(waves), least);
    heard.basis = basis;
    for (const int direction : taken) {
        if (direction < 0 || basis.cols() == 0)
            continue;
        heard.beside = basis.cols() == 2 ? direction : -1;
        if (heard.beside >= 0) {
            // A basis of the rows turns the waves into two that have the same covariance.
            const MatrixXcd white = d_whitening.lazyProduct(waves);
            const MatrixXcd turning = orthonormal(white.adjoint().lazyProduct(basis), 0).first;
            heard.pair = white.lazyProduct(turning) / white.norm();
        }
        // The mixture most like the response is the source's, and the others' are square to it.
        const VectorXcd fit = basis.adjoint().lazyProduct(response_to(direction));
        const VectorXcd own = mixtures.lazyProduct(fit).eval().normalized();
        const VectorXcd wave = waves.lazyProduct(own);
        waves -= wave.lazyProduct(own.adjoint());
        std::tie(basis, mixtures) = orthonormal(d_whitening.lazyProduct(waves), least);
        if (heard.beside < 0)
            heard.basis = basis;
    }
    if (basis.cols() == 1)
        heard.lone = waves.lazyProduct(mixtures);
    heard.misfits.setOnes(d_real.rows());
    for (int column = 0; column < heard.basis.cols(); ++column) {
        const Eigen::ArrayX2f products = products_with(heard.basis.col(column));
        heard.misfits -= products.col(0).square() + products.col(1).square();
    }
    heard.misfits = heard.misfits.max(0);
    heard.log_clarities.setZero(d_laws[0].rows());
    if (heard.basis.cols() > 0) {
        const Eigen::MatrixXf& law = d_laws.at(heard.basis.cols() - 1);
        Eigen::VectorXf sums = Eigen::VectorXf::Zero(law.rows());
        for (const int step : steps_of(heard.misfits, law.cols()))
            sums += law.col(step);
        heard.log_clarities = (sums.cast<double>() / heard.misfits.size()).array().log();
    }
    return heard;
}

// The two waves are pair u and pair v, for unknown orthonormal u and v. Each has the Gaussian law
// of covariance I + clarity a a^H, times an unknown power. With their ratio r, the exponent is a
// form u^H T u, and the mean over u and over the common power is a divided difference of T's
// eigenvalues. Taking the other source's wave out instead would push the two bearings apart.
Eigen::ArrayXf Ear::densities_beside(const Heard& heard, double clarity) const {
    using Eigen::ArrayXd;
    const double direct = clarity / (1 + clarity);
    const MatrixXcd gram = heard.pair.adjoint().lazyProduct(heard.pair);
    const VectorXcd fit = heard.pair.adjoint().lazyProduct(response_to(heard.beside));
    const MatrixXcd other = gram - direct * fit.lazyProduct(fit.adjoint());
    const Eigen::ArrayX2d one = products_with(heard.pair.col(0)).cast<double>();
    const Eigen::ArrayX2d two = products_with(heard.pair.col(1)).cast<double>();
    const ArrayXd first = gram(0, 0).real() - direct * one.square().rowwise().sum();
    const ArrayXd second = gram(1, 1).real() - direct * two.square().rowwise().sum();
    const ArrayXd real = gram(0, 1).real() - direct * (one * two).rowwise().sum();
    const ArrayXd imaginary =
        gram(0, 1).imag() - direct * (one.col(1) * two.col(0) - one.col(0) * two.col(1));
    ArrayXd sums = ArrayXd::Zero(first.size()), mean, gap, low, high, term, power;
    for (int step = -ratio_steps; step <= ratio_steps; ++step) {
        const double ratio = std::exp(step * log_ratio_step);
        const auto top = other(0, 0).real() + ratio * second;
        const auto bottom = other(1, 1).real() + ratio * first;
        mean = (top + bottom) / 2;
        gap = ((top - mean).square() + (other(0, 1).real() - ratio * real).square() +
               (other(0, 1).imag() - ratio * imaginary).square())
                  .sqrt();
        low = std::sqrt(ratio) / (mean - gap), high = std::sqrt(ratio) / (mean + gap);
        // (low^n - high^n) / (low - high), with no cancellation.
        term.setOnes(first.size()), power.setOnes(first.size());
        for (int order = 1; order < 2 * d_dimensions - 1; ++order)
            power *= high, term = term * low + power;
        sums += term * low * high;
    }
    return (sums / sums.maxCoeff()).max(1e-30).cast<float>();
}

std::pair<double, double> Ear::tabulate(const Heard& heard, const Eigen::VectorXd& log_clarity_odds,
                                        float novelty, double heading, double blur,
                                        Eigen::Ref<Eigen::VectorXf> table) const {
    if (heard.basis.cols() == 0) {
        table.setOnes();
        return {0, 0};
    }
    const Eigen::MatrixXf& law = d_laws.at(heard.basis.cols() - 1);
    const Eigen::VectorXf odds =
        (log_clarity_odds.array() - log_clarity_odds.maxCoeff()).max(-30).exp().cast<float>();
    Eigen::ArrayXf densities(heard.misfits.size());
    if (heard.beside >= 0) {
        const Eigen::ArrayXd chances =
            odds.cast<double>().array() * heard.log_clarities.array().exp();
        densities =
            densities_beside(heard, std::exp((chances * d_clarities.log()).sum() / chances.sum()));
    } else {
        const Eigen::ArrayXi steps = steps_of(heard.misfits, law.cols());
        for (int at = 0; at < steps.size(); ++at)
            densities[at] = law.col(steps[at]).dot(odds);
    }
    densities = (novelty * densities.log()).exp();
    densities /= densities.mean();
    const Eigen::Index rows = densities.size() / azimuths;
    for (int row = 0; row < rows; ++row)
        turn(&densities[row * azimuths], heading, blur, &table[row * table_columns]);

    const Eigen::ArrayXXf roots = table.reshaped(table_columns, rows).array().sqrt();
    const double by_bearing =
        (roots.bottomRows(azimuths) - roots.topRows(azimuths)).square().mean();
    if (rows == 1)
        return {4 * by_bearing, 0};
    const double by_row = (roots.rightCols(rows - 1) - roots.leftCols(rows - 1)).square().mean();
    return {4 * by_bearing, 4 * by_row * std::pow((rows - 1) / 180.0, 2)};
}

} // namespace gr::directloc::moving
