// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/cloud.h"

namespace gr::directloc {

/// Where importance sampling looks: evenly over the region, or about a peak with heavy tails.
/// The samples are a fixed pattern, so that a fix depends on its data alone.
class Proposal {
public:
    explicit Proposal(const Space& space);
    Proposal(const Space& space, const Space::Vector& mean, const Space::Matrix& covariance);

    const Space::Vector& mean() const { return d_mean; }
    /// NaN if its covariance was none.
    double volume() const { return d_volume; }
    /// In its own sigmas.
    double squared_distance(const Space::Vector& place) const {
        return (d_whitening * d_space->difference(place, d_mean)).squaredNorm();
    }
    /// Appends up to `count` samples.
    void draw(int count, std::vector<Space::Vector>& places);
    /// The samples that it has drawn for each unit of volume, as expected at each place.
    Eigen::ArrayXd densities(const Places& places) const;

private:
    const Space* d_space;
    bool d_is_even;
    Space::Vector d_mean = Space::Vector::Zero();
    Space::Matrix d_root = Space::Matrix::Identity(), d_whitening = Space::Matrix::Identity();
    double d_volume;
    int d_drawn = 0;
};

} // namespace gr::directloc
