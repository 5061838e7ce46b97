// SPDX-License-Identifier: GPL-3.0-or-later
#include "subbands/site_summary.h"

#include <Eigen/Eigenvalues>

namespace gr::directloc {

SiteSummary::SiteSummary(const Moments& moments) {
    const auto channels = Eigen::Index(moments.mean.size());
    const Eigen::Map<const Eigen::MatrixXcd> scatter(moments.scatter.data(), channels, channels);
    mean = Eigen::Map<const Eigen::ArrayXcd>(moments.mean.data(), channels).cast<Sample>();
    noise_ceiling.setConstant(channels, std::numeric_limits<float>::infinity());

    const Eigen::ArrayXd power = scatter.diagonal().real();
    std::vector<Eigen::Index> good;
    for (Eigen::Index channel = 0; channel < channels; ++channel) {
        if (std::isfinite(power[channel]) && power[channel] > 0) {
            good.push_back(channel);
        }
    }
    const auto size = Eigen::Index(good.size());
    Eigen::MatrixXcd correlation(size, size);
    for (Eigen::Index column = 0; column < size; ++column) {
        for (Eigen::Index row = 0; row < size; ++row) {
            correlation(row, column) = scatter(good[row], good[column]) /
                                       std::sqrt(power[good[row]] * power[good[column]]);
        }
    }
    if (size == 0 || !correlation.allFinite()) {
        return;
    }

    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(correlation);
    constexpr double rounding = 1e-6;
    const Eigen::ArrayXd values = solver.eigenvalues().array().max(0) + rounding;
    strength = values[size - 1] / values[0];
    noise_is_measured = size >= 3 && values[1] < 2 * values[0];

    // Noise alone spreads the eigenvalues over about 4 sqrt(channels / snapshots).
    const auto snapshots = double(moments.count);
    const double noise_spread = 1 + 6 * std::sqrt(double(size) / snapshots);
    is_quiet = size > 1 && strength < noise_spread;
    const bool two_beams = size == 2 || (size > 2 && values[size - 2] > noise_spread * values[0]);
    beams.setZero(channels, two_beams ? 2 : 1);
    for (Eigen::Index row = 0; row < size; ++row) {
        const double mean_power = power[good[row]] / snapshots;
        noise_ceiling[good[row]] = values[0] > 2 * rounding ? float(values[0] * mean_power) : 0;
        for (Eigen::Index beam = 0; beam < beams.cols(); ++beam) {
            beams(good[row], beam) = Sample(std::conj(solver.eigenvectors()(row, size - 1 - beam)) /
                                            std::sqrt(mean_power));
        }
    }
}

} // namespace gr::directloc
