// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "scanning/clusters.h"

namespace gr::directloc {

/// A cluster of spectrogram cells, with the bins (`low` to `high`) and rows (`start` to `stop`)
/// that hold all but 1% of its power at either end.
struct Signal {
    explicit Signal(Cluster whole);

    Cluster cluster;
    double low = 0;
    double high = 0;
    double start = 0;
    double stop = 0;
    /// Whether it may be only leakage of a louder signal, or a mixture of its neighbours. One site
    /// cannot be sure, as another transmitter may lie in the same direction.
    bool is_suspect = false;

    /// Sets the edges from the cluster.
    void measure();
    double centre() const;
};

/// Whether their signatures agree to about 2 degrees of bearing, or as closely as noise allows.
bool has_same_direction(const Signal& weak, const Signal& strong);

/// Joins the clusters that belong to one signal, and drops the DC spike and rises of the noise. The
/// result is strongest first, with the suspect signals last.
std::vector<Signal> signals_of(std::vector<Cluster> clusters, const NoiseLevels& levels);

} // namespace gr::directloc
