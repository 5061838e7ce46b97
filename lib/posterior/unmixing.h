// SPDX-License-Identifier: GPL-3.0-or-later
// Separates signals without knowing where their sources are: (S1) to (S3) in docs/estimator.md.
#pragma once

#include "estimation/weighted_eigenvectors.h"
#include "posterior/steering_table.h"

namespace gr::directloc {

/// One signal's spatial signature at every site. It is empty at a site that does not receive it.
using Signatures = std::vector<SpatialSignature>;

/// The signals that the sites from `first_site` to before `end_site` share, strongest first. These
/// are all sites if they have a common clock, and otherwise one.
///
/// No steering vector is used to cancel a signal, since its error would bury a fainter one. The
/// columns of `guess` are a first guess of the signatures, and `near` gives the sources' range.
std::vector<Signatures> unmix(const SteeringTable& steering_table,
                              const WeightedEigenvectors& eigenvectors, int first_site,
                              int end_site, const MatrixXcd& guess, const Point& near);

} // namespace gr::directloc
