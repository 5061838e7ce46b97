// SPDX-License-Identifier: GPL-3.0-or-later
#include "covariance/products.h"

#include <algorithm>
#include <cstdint>
#include <new>
#include <stdexcept>

namespace gr::directloc {
namespace {
constexpr std::align_val_t cache_line{64};
}

int checked_channels(int channels) {
    if (channels < 1 || channels > max_channels) {
        throw std::invalid_argument("channels must be from 1 to " + std::to_string(max_channels) +
                                    ", not " + std::to_string(channels));
    }
    return channels;
}

AlignedFloats::AlignedFloats(std::size_t count)
    : d_floats(static_cast<float*>(::operator new(count * sizeof(float), cache_line))) {
    std::fill_n(data(), count, 0.0F);
}

void AlignedFloats::Free::operator()(float* floats) const {
    ::operator delete(floats, cache_line);
}

ProductTable::ProductTable(const PlaneLayout& layout, int packing)
    : d_channels(layout.channels), d_cross(d_channels * d_channels), d_square(d_cross.size()) {
    enum class Product : uint8_t { a_by_b, b_by_a, square };
    const auto add_tile = [&](Product product, int top, int left) {
        const bool half = product == Product::square && top == left;
        for (int row = top; row < std::min(top + layout.tile, d_channels); ++row) {
            for (int column = half ? row : left; column < std::min(left + layout.tile, d_channels);
                 ++column) {
                const int entry = row + column * d_channels;
                const int mirror = column + row * d_channels;
                if (product == Product::square) {
                    d_square[entry] = d_square[mirror] = d_size++;
                } else {
                    d_cross[product == Product::a_by_b ? entry : mirror] = d_size++;
                }
            }
        }
        d_size = (d_size + packing - 1) / packing * packing;
    };
    for (int top = 0; top < d_channels; top += layout.tile) {
        add_tile(Product::a_by_b, top, top);
        add_tile(Product::square, top, top);
        for (const Product product : {Product::square, Product::a_by_b, Product::b_by_a}) {
            for (int left = 0; left < top; left += layout.tile) {
                add_tile(product, top, left);
            }
        }
    }
}

} // namespace gr::directloc
