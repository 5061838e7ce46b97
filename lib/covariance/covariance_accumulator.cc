// SPDX-License-Identifier: GPL-3.0-or-later
#include "covariance/covariance_accumulator.h"

#include <algorithm>

namespace gr::directloc {
namespace {

// To bound rounding, floats sum at most `steps_in_batch` products into a batch, and at most
// `batches_per_flush` batches. Longer sums are kept in double.
constexpr int steps_in_batch = 32;
constexpr int batches_per_flush = 32;

void add_outer_product(Matrices& matrix, const std::vector<std::complex<double>>& vector,
                       double weight) {
    const std::size_t size = vector.size();
    for (std::size_t column = 0; column < size; ++column) {
        matrix[column + column * size] += weight * std::norm(vector[column]);
        for (std::size_t row = 0; row < column; ++row) {
            const auto term = weight * vector[row] * std::conj(vector[column]);
            matrix[row + column * size] += term;
            matrix[column + row * size] += std::conj(term);
        }
    }
}

} // namespace

void Moments::merge(const Moments& other) {
    if (count == 0) {
        *this = other;
        return;
    }
    for (std::size_t index = 0; index < scatter.size(); ++index) {
        scatter[index] += other.scatter[index];
    }
    const double fraction = double(other.count) / double(count + other.count);
    auto shift = other.mean;
    for (std::size_t channel = 0; channel < mean.size(); ++channel) {
        shift[channel] -= mean[channel];
        mean[channel] += fraction * shift[channel];
    }
    add_outer_product(scatter, shift, fraction * double(count));
    count += other.count;
}

Matrices Moments::covariance() const {
    Matrices matrix = scatter;
    const double scale = 1.0 / double(std::max<int64_t>(count, 1));
    for (auto& entry : matrix) {
        entry *= scale;
    }
    return matrix;
}

CovarianceAccumulator::CovarianceAccumulator(int channels, bool remove_mean,
                                             const std::string& instruction_set)
    : d_kernels(stream_kernels(instruction_set)), d_layout{checked_channels(channels),
                                                           d_kernels.lanes, d_kernels.tile,
                                                           steps_in_batch},
      d_table(d_layout, d_kernels.packing), d_remove_mean(remove_mean),
      d_planes(3 * d_layout.plane_stride()),
      d_sums(d_table.size() / d_kernels.packing * d_layout.lanes), d_totals(d_table.size()),
      d_pivots(channels), d_centred_sums(channels) {}

void CovarianceAccumulator::add(const Sample* const* channels, int64_t first, int64_t count) {
    const int capacity = d_layout.steps * d_layout.lanes;
    d_count += count;
    while (count > 0) {
        const int piece = int(std::min<int64_t>(count, capacity - d_filled));
        if (piece == capacity && !d_remove_mean) {
            multiply({channels, first, d_layout.lanes, true}, d_layout.steps);
        } else {
            for (int channel = 0; channel < d_layout.channels; ++channel) {
                fill(channels[channel] + first, d_planes.data() + d_layout.start_of(channel),
                     piece);
            }
            d_filled += piece;
            if (d_filled == capacity) {
                multiply_filled();
            }
        }
        first += piece;
        count -= piece;
    }
}

void CovarianceAccumulator::place(float* row, int position, Sample sample) const {
    row += position / d_layout.lanes * d_layout.step_stride() +
           d_kernels.lane_of(position % d_layout.lanes);
    row[0] = sample.real();
    row[d_layout.plane_stride()] = sample.imag();
    row[2 * d_layout.plane_stride()] = sample.real() + sample.imag();
}

void CovarianceAccumulator::fill(const Sample* samples, float* row, int count) const {
    const int lanes = d_layout.lanes;
    const int end = d_filled + count;
    int position = d_filled;
    for (; position < end && position % lanes != 0; ++position) {
        place(row, position, *samples++);
    }
    const int steps = (end - position) / lanes;
    d_kernels.split(samples, steps, row + position / lanes * d_layout.step_stride(),
                    d_layout.plane_stride());
    samples += steps * lanes;
    for (position += steps * lanes; position < end; ++position) {
        place(row, position, *samples++);
    }
}

void CovarianceAccumulator::pad(int channel, Sample value) {
    for (int position = d_filled; position % d_layout.lanes != 0; ++position) {
        place(d_planes.data() + d_layout.start_of(channel), position, value);
    }
}

// Subtracts the pivot, which is the first batch's mean, from every sample before it is multiplied.
// Otherwise a large DC offset would use up the digits of the float sums.
void CovarianceAccumulator::centre(int steps) {
    for (int channel = 0; channel < d_layout.channels; ++channel) {
        float* row = d_planes.data() + d_layout.start_of(channel);
        Sample& pivot = d_pivots[channel];
        if (d_batches == 0) {
            pivot = d_kernels.centre({}, steps, row, d_layout.plane_stride()) / float(d_filled);
        }
        pad(channel, pivot);
        d_centred_sums[channel] += d_kernels.centre(pivot, steps, row, d_layout.plane_stride());
    }
}

void CovarianceAccumulator::multiply_filled() {
    const int steps = (d_filled + d_layout.lanes - 1) / d_layout.lanes;
    if (d_filled % d_layout.lanes != 0) {
        for (int channel = 0; channel < d_layout.channels; ++channel) {
            pad(channel, {});
        }
    }
    if (d_remove_mean) {
        centre(steps);
    }
    multiply({}, steps);
    d_filled = 0;
}

void CovarianceAccumulator::multiply(const BatchSource& source, int steps) {
    d_kernels.multiply_packed(d_layout, source, steps, d_planes.data(), d_sums.data());
    if (++d_batches % batches_per_flush == 0) {
        flush_to_double();
    }
}

void CovarianceAccumulator::flush_to_double() {
    d_kernels.unpack(d_sums.data(), d_table.size(), d_totals.data());
}

Moments CovarianceAccumulator::take() {
    if (d_filled > 0) {
        multiply_filled();
    }
    if (d_batches % batches_per_flush != 0) {
        flush_to_double();
    }
    Moments moments{d_count, {}, Matrices(channels() * channels())};
    d_table.assemble(d_totals.data(), 1, 1.0, moments.scatter.data());
    if (d_remove_mean && d_count > 0) {
        add_outer_product(moments.scatter, d_centred_sums, -1.0 / double(d_count));
        for (int channel = 0; channel < channels(); ++channel) {
            moments.mean.push_back(std::complex<double>(d_pivots[channel]) +
                                   d_centred_sums[channel] / double(d_count));
        }
    }
    std::fill(d_totals.begin(), d_totals.end(), 0.0);
    std::fill(d_centred_sums.begin(), d_centred_sums.end(), 0.0);
    d_count = 0;
    d_batches = 0;
    return moments;
}

Matrices reference_covariance(const Sample* const* samples, int channels, int64_t count,
                              bool remove_mean) {
    using Complex = std::complex<double>;
    std::vector<Complex> means(channels);
    for (int channel = 0; remove_mean && channel < channels; ++channel) {
        for (int64_t time = 0; time < count; ++time) {
            means[channel] += Complex(samples[channel][time]) / double(count);
        }
    }
    Matrices matrix(channels * channels);
    for (int column = 0; column < channels; ++column) {
        for (int row = 0; row < channels; ++row) {
            for (int64_t time = 0; time < count; ++time) {
                matrix[row + column * channels] +=
                    (Complex(samples[row][time]) - means[row]) *
                    std::conj(Complex(samples[column][time]) - means[column]) / double(count);
            }
        }
    }
    return matrix;
}

} // namespace gr::directloc
