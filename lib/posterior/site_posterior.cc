// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/site_posterior.h"

#include <algorithm>

namespace gr::directloc {

namespace {

/// A lobe is about as likely as the best if it has this share of its probability.
constexpr double alike = 0.2;
/// The presence of a signature that is one fifth noise.
constexpr double clear_presence = 0.975;

/// Half the 95% interval, in radians, of a bearing that has each hypothesis's peak with these
/// probabilities, and is otherwise uniform.
double half_interval(const PerHypothesis& probabilities, const PerHypothesis& variances) {
    const PerHypothesis per_radian = (2 * variances).rsqrt();
    double low = std::log(1e-9), high = std::log(pi);
    for (int round = 0; round < 12; ++round) {
        const double middle = (low + high) / 2, width = std::exp(middle);
        const PerHypothesis u = width * per_radian;
        PerHypothesis inside = 2 / pi * (u.atan() + u / (1 + u * u)); // the integral of student_t
        inside[clean] = std::erf(u[clean]);
        const double held = (probabilities * inside).sum() + (1 - probabilities.sum()) * width / pi;
        (held < confidence ? low : high) = middle;
    }
    return std::exp(high);
}

} // namespace

SitePosterior site_posterior(const ImportanceSampler& sampler, const SiteLikelihood& likelihood,
                             int site, const Vector3d& towards) {
    SitePosterior result;
    const std::vector<Lobe>& lobes = likelihood.lobes();
    if (lobes.empty())
        return result;
    result.misaligned = sampler.share_of(site, likelihood.misaligned());
    result.trust =
        std::clamp(1 - sampler.share_of(site, likelihood.blocked()) - result.misaligned, 0.0, 1.0);
    result.residual = lobes[0].residual;
    result.is_plane_wave = likelihood.is_plane_wave();
    result.noise = lobes[0].noise;
    result.is_clear = likelihood.presence() > clear_presence;

    // The other sites speak for the hypothesis, but not for this site's own bearing.
    const int count = static_cast<int>(lobes.size());
    const PerHypothesis per_mass =
        sampler.probabilities() / (likelihood.mean() - likelihood.misaligned());
    VectorXd chances(count);
    for (int lobe = 0; lobe < count; ++lobe)
        chances[lobe] = (per_mass * likelihood.mass(lobe)).sum();
    int chosen = 0;
    chances.maxCoeff(&chosen);
    const double least = alike * chances[chosen];
    for (int lobe = 0; lobe < count; ++lobe)
        if (chances[lobe] >= least &&
            lobes[lobe].direction.dot(towards) > lobes[chosen].direction.dot(towards))
            chosen = lobe;

    // One more Newton step along the bearing finishes the lobe's own search.
    const Lobe& lobe = lobes[chosen];
    const Vector3d along = clockwise(lobe.direction);
    const double step = along.dot(lobe.slope) / (along.dot(lobe.curvature * along) + 1e-9);
    result.bearing = std::fmod(
        (azimuth_of(lobe.direction) + std::clamp(step, -0.1, 0.1)) / radians_per_degree + 360, 360);

    const double blocked = (per_mass * likelihood.blocked()).sum();
    const PerHypothesis shares =
        per_mass * likelihood.mass(chosen) / (chances[chosen] + blocked + 1e-300);
    result.bearing_error = std::min(
        half_interval(shares, likelihood.bearing_variance(chosen)) / radians_per_degree, 180.0);
    const double without_echoes = shares.head<first_with_echoes>().sum();
    const double among_echoes = lobe.noise / likelihood.residual_variance(chosen);
    result.weight =
        result.trust * (without_echoes + (shares.sum() - without_echoes) * among_echoes);
    return result;
}

} // namespace gr::directloc
