// SPDX-License-Identifier: GPL-3.0-or-later
#include "streams/products.h"

#include <algorithm>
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

ProductTable::ProductTable(const PlaneLayout& layout)
    : d_channels(layout.channels), d_cross(d_channels * d_channels), d_square(d_cross.size()) {
    int place = 0;
    for (const bool upper_half : {false, true}) {
        auto& places = upper_half ? d_square : d_cross;
        for (int top = 0; top < d_channels; top += layout.tile) {
            for (int left = 0; left < d_channels; left += layout.tile) {
                for (int row = top; row < std::min(top + layout.tile, d_channels); ++row) {
                    for (int column = upper_half ? std::max(left, row) : left;
                         column < std::min(left + layout.tile, d_channels); ++column) {
                        places[row + column * d_channels] = place++;
                    }
                }
            }
        }
    }
}

} // namespace gr::directloc
