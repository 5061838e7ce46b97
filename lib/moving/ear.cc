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

Ear::Ear(MatrixXcd whitening, const MatrixXcd& responses, std::vector<Eigen::MatrixXf> laws)
    : d_whitening(std::move(whitening)), d_real(responses.real().cast<float>()),
      d_imaginary(responses.imag().cast<float>()), d_laws(std::move(laws)) {}

Heard Ear::hear(MatrixXcd waves, const std::vector<int>& taken) const {
    const double least = negligible * d_whitening.lazyProduct(waves).squaredNorm();
    auto [basis, mixtures] = orthonormal(d_whitening.lazyProduct(waves), least);
    for (const int direction : taken) {
        if (direction < 0 || basis.cols() == 0)
            continue;
        VectorXcd response(d_real.cols());
        response.real() = d_real.row(direction).cast<double>();
        response.imag() = d_imaginary.row(direction).cast<double>();
        // The mixture that is most like the response is the source's, and the others' are square to
        // it.
        const VectorXcd fit = basis.adjoint().lazyProduct(response);
        const VectorXcd own = mixtures.lazyProduct(fit).eval().normalized();
        const VectorXcd wave = waves.lazyProduct(own);
        waves -= wave.lazyProduct(own.adjoint());
        std::tie(basis, mixtures) = orthonormal(d_whitening.lazyProduct(waves), least);
    }
    Heard heard{basis, {}, Eigen::ArrayXf::Ones(d_real.rows()), {}};
    if (basis.cols() == 1)
        heard.lone = waves.lazyProduct(mixtures);
    Eigen::ArrayXf real(d_real.rows()), imaginary(d_real.rows());
    for (int column = 0; column < basis.cols(); ++column) {
        real.setZero(), imaginary.setZero();
        for (int element = 0; element < basis.rows(); ++element) {
            const std::complex<float> value(basis(element, column));
            const auto re = d_real.col(element).array(), im = d_imaginary.col(element).array();
            real += value.real() * re + value.imag() * im;
            imaginary += value.imag() * re - value.real() * im;
        }
        heard.misfits -= real.square() + imaginary.square();
    }
    heard.misfits = heard.misfits.max(0);
    heard.log_clarities.setZero(d_laws[0].rows());
    if (basis.cols() > 0) {
        const Eigen::MatrixXf& law = d_laws.at(basis.cols() - 1);
        Eigen::VectorXf sums = Eigen::VectorXf::Zero(law.rows());
        for (const int step : steps_of(heard.misfits, law.cols()))
            sums += law.col(step);
        heard.log_clarities = (sums.cast<double>() / heard.misfits.size()).array().log();
    }
    return heard;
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
    const Eigen::ArrayXi steps = steps_of(heard.misfits, law.cols());
    Eigen::ArrayXf densities(steps.size());
    for (int at = 0; at < steps.size(); ++at)
        densities[at] = law.col(steps[at]).dot(odds);
    densities = (novelty * densities.log()).exp();
    densities /= densities.mean();
    const Eigen::Index rows = steps.size() / azimuths;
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
