// SPDX-License-Identifier: GPL-3.0-or-later
#include "scanning/patches.h"

#include <algorithm>
#include <array>

namespace gr::directloc {
namespace {

/// The size of a detection box, in tiles of the spectrogram.
struct Shape {
    int bins;
    int rows;
};

constexpr std::array<Shape, 12> shapes{{{1, 1},
                                        {4, 1},
                                        {1, 4},
                                        {16, 1},
                                        {4, 4},
                                        {1, 16},
                                        {64, 1},
                                        {16, 4},
                                        {4, 16},
                                        {1, 64},
                                        {16, 16},
                                        {4, 64}}};
// The noise floor is an estimate, and a real one ripples, so the true noise may be 0.6 dB higher.
constexpr double floor_margin = 1.15;

/// The value that a standard Gaussian exceeds with this probability, by bisection.
double sigmas_for(double chance) {
    double low = 0;
    double high = 30;
    for (int halving = 0; halving < 20; ++halving) {
        const double middle = (low + high) / 2;
        (std::erfc(middle / std::sqrt(2.0)) / 2 > chance ? low : high) = middle;
    }
    return high;
}

/// An energy detector with a constant false-alarm rate. It tests the sum of each box's tiles
/// against a gamma distribution, and leaves the tiles of a detection out of all later boxes.
class PatchDetector {
public:
    PatchDetector(const NoiseLevels& levels, Patches& found)
        : d_levels(levels), d_found(found), d_ratios(levels.ratios),
          d_free(Eigen::ArrayXXf::Ones(d_ratios.rows(), d_ratios.cols())) {
        const Eigen::Index first = d_ratios.rows() / 2 - Patches::dc_reach;
        d_ratios.middleRows(first, 2 * Patches::dc_reach + 1) = 0;
        d_free.middleRows(first, 2 * Patches::dc_reach + 1) = 0;
    }

    void try_boxes(Shape shape, double false_alarms) {
        const int bins = int(d_ratios.rows());
        const int rows = int(d_ratios.cols());
        const int strips = (rows + shape.rows - 1) / shape.rows;
        const double sigmas = sigmas_for(false_alarms * shape.bins / (double(bins) * strips));
        // A short window measures the floor less well.
        const double margin = std::max(floor_margin, 1 + 3 / std::sqrt(3 * d_levels.shape * rows));
        std::vector<float> limits{1.0F};
        for (int tiles = 1; tiles <= shape.bins * shape.rows; ++tiles) {
            limits.push_back(float(tiles * margin * gamma_limit(tiles * d_levels.shape, sigmas)));
        }
        Eigen::ArrayXf sums(bins);
        Eigen::ArrayXf counts(bins);
        for (int row = 0; row < rows; row += shape.rows) {
            const int end_row = std::min(row + shape.rows, rows);
            sums = d_ratios.col(row);
            counts = d_free.col(row);
            for (int later = row + 1; later < end_row; ++later) {
                sums += d_ratios.col(later);
                counts += d_free.col(later);
            }
            for (int bin = 0; bin + shape.bins <= bins; bin += shape.bins) {
                float sum = sums[bin];
                float count = counts[bin];
                for (int next = bin + 1; next < bin + shape.bins; ++next) {
                    sum += sums[next];
                    count += counts[next];
                }
                if (sum > limits[int(count)]) {
                    take({{bin, bin + shape.bins, row, end_row}, int(count), sum - count});
                }
            }
        }
    }

private:
    void take(const Patch& patch) {
        for (int row = patch.box.first_row; row < patch.box.end_row; ++row) {
            for (int bin = patch.box.first_bin; bin < patch.box.end_bin; ++bin) {
                if (d_free(bin, row) > 0) {
                    d_found.owners(bin, row) = int(d_found.all.size());
                    d_free(bin, row) = d_ratios(bin, row) = 0;
                }
            }
        }
        d_found.all.push_back(patch);
    }

    const NoiseLevels& d_levels;
    Patches& d_found;
    Eigen::ArrayXXf d_ratios; // 0 where a tile is taken
    Eigen::ArrayXXf d_free;
};

} // namespace

double gamma_limit(double shape, double sigmas) {
    // Wilson and Hilferty's cube root, which errs on the safe side far out in the tail.
    return std::pow(1 - 1 / (9 * shape) + sigmas / (3 * std::sqrt(shape)), 3);
}

void Box::cover(const Box& other) {
    first_bin = std::min(first_bin, other.first_bin);
    end_bin = std::max(end_bin, other.end_bin);
    first_row = std::min(first_row, other.first_row);
    end_row = std::max(end_row, other.end_row);
}

Patches::Patches(const NoiseLevels& levels, double false_alarms)
    : owners(Eigen::ArrayXXi::Constant(levels.ratios.rows(), levels.ratios.cols(), no_patch)) {
    PatchDetector detector(levels, *this);
    for (const Shape shape : shapes) {
        detector.try_boxes(shape, false_alarms / shapes.size());
    }
    const int channels = levels.spectrogram.channels();
    products.setZero(channels * channels, Eigen::Index(all.size()));
    for (int row = 0; row < owners.cols(); ++row) {
        for (int bin = 0; bin < owners.rows(); ++bin) {
            if (const int owner = owners(bin, row); owner != no_patch) {
                levels.add_products(bin, row, &products(0, owner));
            }
        }
    }
}

} // namespace gr::directloc
