// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/joint_likelihood.h"
#include "posterior/proposal.h"

namespace gr::directloc {

/// What the posterior says of one site. Angles are in degrees.
struct SitePosterior {
    /// The chance that it hears the direct wave from where it should, and that it is misaligned.
    double trust = 0, misaligned = 0;
    /// The share of the weight that noise alone would give it.
    double weight = 0;
    /// Clockwise from north, and half the 95% interval. NaN and 180 if it has none.
    double bearing = std::numeric_limits<double>::quiet_NaN(), bearing_error = 180;
    /// The least that any direction leaves of its wave, and how much of that noise explains.
    double residual = 1, noise = 1;
};

/// Where one source is, given what each site hears of it: by adaptive importance sampling.
class ImportanceSampler {
public:
    /// `starts` are points to look near. The first gives the ranges, and wins among equals.
    ImportanceSampler(const SteeringTable& steering_table, const ErrorModel& model,
                      const std::vector<SpatialSignature>& signatures, const Points& starts);
    ImportanceSampler(const ImportanceSampler&) = delete;
    ImportanceSampler& operator=(const ImportanceSampler&) = delete;
    ~ImportanceSampler() = default;

    /// The log of how much likelier the waves are from a source in the region than from nowhere.
    double log_odds() const { return d_log_odds; }
    /// The chance that noise and the declared errors are the only ones.
    double clean() const { return (d_weights * d_clean_shares).sum(); }
    /// Degrees, RMS, by which the sites point wrongly beyond what they declare, and the chance
    /// that they do at all.
    std::pair<double, double> turn() const;

    /// In the clean world the fit of all sources together is exact: near `point`, with its
    /// `covariance`, it takes over. The rest spreads `widening` times as far from that point.
    /// That fit may also `vouch` for the clean world, with this chance.
    WeightedSamples samples(const VectorXd& point, const MatrixXd& covariance, double widening,
                            double vouch) const;
    /// Of two mirror images, a site's bearing is the one towards `point`.
    std::vector<SitePosterior> sites(const VectorXd& point) const;
    /// On the free axes.
    MatrixXd information(const VectorXd& point) const;

private:
    void find_peaks(const Points& starts);
    void add_peak(const JointLikelihood::Mode& peak);
    void draw(const std::vector<int>& counts);
    void adapt(int count);
    void weigh_states();
    double trust(int site) const;
    void add_bearing(int site, const VectorXd& point, SitePosterior& posterior) const;

    const SteeringTable& d_steering_table;
    const ErrorModel& d_model;
    JointLikelihood d_likelihood;
    std::vector<Proposal> d_proposals;
    std::vector<SearchSpace::Vector> d_peaks;
    Places d_places;
    /// What `JointLikelihood::at` gave for the places of each round, and how many they were.
    std::vector<std::pair<Eigen::MatrixXf, Eigen::Index>> d_rounds;
    /// For each place: the likelihood times the prior, in units of 2^`d_exponent`; the samples
    /// that each proposal (a column) is expected to have there; and their sum.
    Eigen::ArrayXd d_values;
    double d_exponent = -std::numeric_limits<double>::infinity();
    Eigen::ArrayXXd d_densities;
    Eigen::ArrayXd d_density_sums;
    /// The weights add up to 1, and the clean world has its share of each.
    Eigen::ArrayXd d_weights, d_clean_shares;
    double d_log_odds = 0;
    /// Of each of the rounds' columns, over the posterior.
    VectorXd d_means;
};

} // namespace gr::directloc
