// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/weighted_samples.h"

namespace gr::directloc {

/// Where importance sampling looks: uniformly over the region, or about a peak with heavy tails.
/// The samples are a fixed pattern, so that a fix depends on its data alone.
class Proposal {
public:
    explicit Proposal(const SearchSpace& space);
    Proposal(const SearchSpace& space, const SearchSpace::Vector& mean,
             const SearchSpace::Matrix& covariance);

    const SearchSpace::Vector& mean() const { return d_mean; }
    /// The volume that holds half of its samples. NaN if its covariance is not positive definite.
    double volume() const { return d_volume; }
    /// In its own sigmas.
    double squared_distance(const SearchSpace::Vector& place) const {
        return (d_whitening * d_space->difference(place, d_mean)).squaredNorm();
    }
    /// Appends up to `count` samples.
    void draw(int count, std::vector<SearchSpace::Vector>& places);
    /// The samples that it has drawn for each unit of volume, as expected at each place.
    Eigen::ArrayXd densities(const Places& places) const;

private:
    const SearchSpace* d_space;
    bool d_is_uniform;
    SearchSpace::Vector d_mean = SearchSpace::Vector::Zero();
    SearchSpace::Matrix d_root = SearchSpace::Matrix::Identity(),
                        d_whitening = SearchSpace::Matrix::Identity();
    double d_volume;
    int d_drawn = 0;
};

} // namespace gr::directloc
