// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/manifold.h"

#include <hwy/aligned_allocator.h>
#include <memory>

namespace gr::directloc {

/// One value for each grid point, with the last axis running fastest.
using GridValues = Eigen::VectorXf;

/// Local maxima of a scan, highest first.
struct GridPeaks {
    Points points;
    VectorXd values;
    /// An estimate of the height that each peak could reach between grid points: its value plus the
    /// drop to its lowest neighbour.
    VectorXd upper_bounds;
};

/// Each site's unit-norm response to each grid point, laid out for vector instructions.
class DIRECTLOC_API SteeringGrid {
public:
    /// The number of grid points in a batch, which fills the widest SIMD vector of floats.
    static constexpr int batch_size = 16;

    SteeringGrid(std::shared_ptr<const Manifold> manifold, int threads);

    const Manifold& manifold() const { return *d_manifold; }
    int threads() const { return d_threads; }
    std::size_t points() const { return d_points; }
    std::size_t batches() const { return (d_points + batch_size - 1) / batch_size; }
    /// For each channel, `batch_size` real parts and then as many imaginary ones.
    const float* batch(std::size_t index) const { return d_table.get() + index * batch_floats(); }

    /// The `most` highest local maxima of a scan.
    GridPeaks peaks(const Eigen::Ref<const GridValues>& values, int most) const;

private:
    std::size_t batch_floats() const { return 2UL * batch_size * d_manifold->channels(); }
    Point point(std::size_t index) const;
    void fill(std::size_t batch, VectorXcd& response);

    std::shared_ptr<const Manifold> d_manifold;
    int d_threads;
    std::size_t d_points = 1;
    hwy::AlignedFreeUniquePtr<float[]> d_table;
};

} // namespace gr::directloc
