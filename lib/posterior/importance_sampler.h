// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "posterior/joint_likelihood.h"
#include "posterior/proposal.h"

namespace gr::directloc {

/// The posterior of one source's place and of the hypotheses, (E8) in docs/estimator.md, by
/// adaptive importance sampling.
class ImportanceSampler {
public:
    /// `starts` are points near which modes are sought. The first wins among equal modes.
    ImportanceSampler(const JointLikelihood& likelihood, const PerHypothesis& prior,
                      const Points& starts);

    /// The log of how much likelier the signatures are from a source than from no direction.
    double log_evidence() const { return d_log_evidence; }
    /// The likelihood of each hypothesis, over the mean of these under the prior.
    const PerHypothesis& likelihoods() const { return d_likelihoods; }
    /// The posterior probability of each hypothesis.
    PerHypothesis probabilities() const { return d_prior * d_likelihoods; }
    /// The posterior mean of this part of a site's likelihood over the whole of it.
    double share_of(int site, const PerHypothesis& part) const;

    const WeightedSamples& samples() const { return d_samples; }
    /// The part of each sample's weight that belongs to the clean hypothesis.
    Eigen::ArrayXd clean_weights() const { return d_prior[clean] * d_shares.row(clean); }

private:
    void find_modes(const Points& starts);
    void add_mode(const JointLikelihood::Mode& mode);
    /// Draws so many more samples from each proposal, and weighs all samples anew.
    void draw(const std::vector<int>& counts);
    void adapt(int count);

    const JointLikelihood& d_likelihood;
    PerHypothesis d_prior, d_likelihoods;
    std::vector<Proposal> d_proposals;
    WeightedSamples d_samples;
    /// At the samples, with the prior of their places included in `joint`.
    JointLikelihood::Values d_values;
    /// Each proposal's (a column) expected samples per unit volume at each sample, over the sum.
    Eigen::ArrayXXd d_credits;
    /// Each sample's (a column) part of `d_likelihoods`.
    Eigen::Array<double, hypotheses, Eigen::Dynamic> d_shares;
    double d_log_evidence = 0;
};

} // namespace gr::directloc
