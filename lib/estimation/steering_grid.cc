// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/steering_grid.h"

#include "estimation/parallel.h"

#include <algorithm>
#include <array>

namespace gr::directloc {

SteeringGrid::SteeringGrid(std::shared_ptr<const Manifold> manifold, int threads)
    : d_manifold(std::move(manifold)), d_threads(threads) {
    for (const int nodes : d_manifold->region().nodes)
        d_points *= nodes;
    d_table = hwy::AllocateAligned<float>(batches() * batch_floats());
    if (!d_table)
        throw std::bad_alloc();
    constexpr double sine_cost = 30;
    parallel_for(batches(), sine_cost * batch_floats(), threads,
                 [&](std::size_t begin, std::size_t end) {
                     VectorXcd response(d_manifold->channels());
                     for (std::size_t batch = begin; batch < end; ++batch)
                         fill(batch, response);
                 });
}

void SteeringGrid::fill(std::size_t batch, VectorXcd& response) {
    float* table = d_table.get() + batch * batch_floats();
    for (int lane = 0; lane < batch_size; ++lane) {
        const Point at = point(std::min(batch * batch_size + lane, d_points - 1));
        for (int site = 0; site < d_manifold->sites(); ++site) {
            auto own = response.segment(d_manifold->first(site), d_manifold->size(site));
            d_manifold->respond(site, at, 0, own.data());
            own.normalize();
        }
        for (Eigen::Index channel = 0; channel < response.size(); ++channel) {
            table[2 * channel * batch_size + lane] = response[channel].real();
            table[(2 * channel + 1) * batch_size + lane] = response[channel].imag();
        }
    }
}

Point SteeringGrid::point(std::size_t index) const {
    const Region& region = d_manifold->region();
    Point point = region.low;
    for (int axis = region.axes() - 1; axis >= 0; --axis) {
        point[axis] += region.step[axis] * (index % region.nodes[axis]);
        index /= region.nodes[axis];
    }
    return point;
}

namespace {

/// A grid node with no higher neighbour, and how far the lowest neighbour is below it.
struct NodeMaximum {
    std::size_t index;
    float value, drop;
};

/// The grid as three axes, with the fixed ones first so that neighbours in memory are neighbours.
struct Lattice {
    explicit Lattice(const Region& region) {
        int slot = 2;
        for (int axis = region.axes() - 1; axis >= 0; --axis)
            if (region.nodes[axis] > 1) {
                wraps[slot] = axis == 0 && region.wraps;
                nodes[slot--] = region.nodes[axis];
            }
    }

    /// The neighbouring node along one axis, or -1 past the edge.
    int beside(int axis, int node, int side) const {
        const int next = node + side;
        if (wraps[axis])
            return (next + nodes[axis]) % nodes[axis];
        return next < nodes[axis] ? next : -1;
    }

    std::optional<NodeMaximum> maximum_at(const float* values, std::size_t index) const {
        const int layer = index / nodes[2] / nodes[1], row = index / nodes[2] % nodes[1];
        const int column = index % nodes[2];
        float lowest = values[index];
        for (const int layer_side : {0, -1, 1}) {
            const int other_layer = beside(0, layer, layer_side);
            for (int side = 0; side < 9 && other_layer >= 0; ++side) {
                const int other_row = beside(1, row, side % 3 - 1);
                const int other_column = beside(2, column, side / 3 - 1);
                if (other_row < 0 || other_column < 0)
                    continue;
                const std::size_t other =
                    (std::size_t(other_layer) * nodes[1] + other_row) * nodes[2] + other_column;
                // On a plateau only the first node counts.
                if (other < index ? values[other] >= values[index] : values[other] > values[index])
                    return std::nullopt;
                lowest = std::min(lowest, values[other]);
            }
        }
        return NodeMaximum{index, values[index], values[index] - lowest};
    }

    std::array<int, 3> nodes{1, 1, 1};
    std::array<bool, 3> wraps{};
};

} // namespace

GridPeaks SteeringGrid::peaks(const Eigen::Ref<const GridValues>& values, int most) const {
    if (static_cast<std::size_t>(values.size()) != d_points)
        throw std::invalid_argument("a scan must have one value for each grid point");
    const Lattice lattice(d_manifold->region());
    const std::size_t width = lattice.nodes[2];
    std::vector<NodeMaximum> maxima;
    for (std::size_t start = 0; start < d_points; start += width) {
        const float* row = values.data() + start;
        for (std::size_t at = 0; at < width; ++at) {
            if ((at > 0 && row[at - 1] >= row[at]) || (at + 1 < width && row[at + 1] > row[at]))
                continue;
            if (const auto maximum = lattice.maximum_at(values.data(), start + at))
                maxima.push_back(*maximum);
        }
    }
    const int count = std::min<std::size_t>(most, maxima.size());
    std::partial_sort(maxima.begin(), maxima.begin() + count, maxima.end(),
                      [](const NodeMaximum& a, const NodeMaximum& b) { return a.value > b.value; });
    GridPeaks peaks{Points(count, d_manifold->region().axes()), VectorXd(count), VectorXd(count)};
    for (int rank = 0; rank < count; ++rank) {
        peaks.points.row(rank) = point(maxima[rank].index).transpose();
        peaks.values[rank] = maxima[rank].value;
        peaks.upper_bounds[rank] = maxima[rank].value + maxima[rank].drop;
    }
    return peaks;
}

} // namespace gr::directloc
