// SPDX-License-Identifier: GPL-3.0-or-later
// One look's waves as a table over directions. estimation/moving/hearing.py states the model.
#pragma once

#include "moving/road.h"

#include <vector>

namespace gr::directloc::moving {

/// What an array makes of one look's waves.
struct Heard {
    /// The waves, whitened and made orthonormal, a column each.
    Eigen::MatrixXcd basis;
    /// If there is just one wave, that wave as it was heard. Otherwise it is empty.
    Eigen::VectorXcd lone;
    /// For each direction, the share of its response that lies outside the basis.
    Eigen::ArrayXf misfits;
    /// The log likelihood of each clarity, whatever the direction.
    Eigen::VectorXd log_clarities;
    /// If there are two waves and another source is heard, its direction. Otherwise -1.
    int beside = -1;
    /// Then two columns, whose outer products add up to the waves' whitened covariance.
    Eigen::MatrixXcd pair;
};

class DIRECTLOC_API Ear {
public:
    /// `whitening` is for waves. `responses` are whitened and of unit length, a row for each
    /// direction. `laws[rank - 1]` has a row of densities for each clarity, even in the misfit's
    /// root. Errors fill so many `dimensions`.
    Ear(Eigen::MatrixXcd whitening, const Eigen::MatrixXcd& responses,
        std::vector<Eigen::MatrixXf> laws, Eigen::ArrayXd clarities, int dimensions);

    /// `waves` has a column for each, as long as it is strong. Other sources, whose signals are
    /// unrelated, are heard in those of the directions `taken` that are not negative.
    Heard hear(Eigen::MatrixXcd waves, const std::vector<int>& taken) const;

    /// Writes the density over true directions, whose mean is one, and returns Fisher's information
    /// of bearing and of elevation. The likelihood is raised to the power `novelty`, turned
    /// clockwise by `heading`, and blurred by `blur` degrees.
    std::pair<double, double> tabulate(const Heard& heard, const Eigen::VectorXd& log_clarity_odds,
                                       float novelty, double heading, double blur,
                                       Eigen::Ref<Eigen::VectorXf> table) const;

private:
    Eigen::VectorXcd response_to(int direction) const;
    /// For each direction, the real and imaginary parts of wave^H response.
    Eigen::ArrayX2f products_with(const Eigen::VectorXcd& wave) const;
    Eigen::ArrayXf densities_beside(const Heard& heard, double clarity) const;

    Eigen::MatrixXcd d_whitening;
    Eigen::MatrixXf d_real, d_imaginary;
    std::vector<Eigen::MatrixXf> d_laws;
    Eigen::ArrayXd d_clarities;
    int d_dimensions;
};

} // namespace gr::directloc::moving
