// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/kernels.h"

#include <memory>

namespace gr::directloc {

constexpr int max_channels = 1024;

/// Throws std::invalid_argument unless 1 <= channels <= max_channels; returns them.
int checked_channels(int channels);

/// An array of floats, aligned to a cache line and initialised to zero.
class DIRECTLOC_API AlignedFloats {
public:
    explicit AlignedFloats(std::size_t count);
    float* data() const { return d_floats.get(); }

private:
    struct Free {
        void operator()(float* floats) const;
    };
    std::unique_ptr<float, Free> d_floats;
};

/// Turns the real sums of StreamKernels::Multiply into the Hermitian matrix that they stand for.
///
/// With x = a + ib, P = a b^T and S = (a + b)(a + b)^T, x x^H = S - P - P^T + i (P^T - P). That is
/// three real products for each pair of channels in place of four. Each term of entry (i, j) is of
/// the size |x_i| |x_j|, so a strong channel does not round away a weak one.
class ProductTable {
public:
    /// Each tile's sums are padded to a multiple of `packing`.
    ProductTable(const PlaneLayout& layout, int packing);

    int size() const { return d_size; }

    /// Writes the column-major matrix, from totals that lie `stride` apart.
    template <typename Real>
    void assemble(const double* totals, std::ptrdiff_t stride, double scale,
                  std::complex<Real>* matrix) const {
        for (int column = 0; column < d_channels; ++column) {
            for (int row = 0; row <= column; ++row) {
                const int upper = row + column * d_channels;
                const int lower = column + row * d_channels;
                const double forward = totals[d_cross[upper] * stride];
                const double backward = totals[d_cross[lower] * stride];
                const double real = totals[d_square[upper] * stride] - forward - backward;
                matrix[lower] = {Real(scale * real), Real(scale * (forward - backward))};
                matrix[upper] = {Real(scale * real), Real(scale * (backward - forward))};
            }
        }
    }

private:
    int d_channels;
    int d_size = 0;
    std::vector<int> d_cross;  // the index of each entry of P among the sums
    std::vector<int> d_square; // the index of each entry of S among the sums
};

} // namespace gr::directloc
