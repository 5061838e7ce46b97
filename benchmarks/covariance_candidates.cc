// SPDX-License-Identifier: GPL-3.0-or-later
// The covariance by each library, for covariance.py, which compiles this with -march=native.
// `samples` has a row of `count` for each channel, `stride` apart. Each writes at least the upper
// half of the column-major sum of x x^H, or of its conjugate.
#include "covariance/covariance_accumulator.h"

#include <Eigen/Core>
#include <cblas.h>
#include <volk/volk.h>

using gr::directloc::CovarianceAccumulator;
using gr::directloc::Sample;
using Columns = Eigen::Map<const Eigen::MatrixXcf, Eigen::Aligned64, Eigen::OuterStride<>>;
using Matrix = Eigen::Map<Eigen::MatrixXcf>;

extern "C" {

void by_cherk(const Sample* samples, int channels, int count, int stride, Sample* matrix) {
    cblas_cherk(CblasColMajor, CblasUpper, CblasConjTrans, channels, count, 1, samples, stride, 0,
                matrix, channels);
}

void by_eigen_product(const Sample* samples, int channels, int count, int stride, Sample* matrix) {
    const Columns columns(samples, count, channels, Eigen::OuterStride<>(stride));
    Matrix(matrix, channels, channels).noalias() = columns.adjoint() * columns;
}

void by_eigen_update(const Sample* samples, int channels, int count, int stride, Sample* matrix) {
    const Columns columns(samples, count, channels, Eigen::OuterStride<>(stride));
    Matrix(matrix, channels, channels)
        .setZero()
        .selfadjointView<Eigen::Upper>()
        .rankUpdate(columns.adjoint());
}

const char* volk_implementation(int index) {
    const auto all = volk_32fc_x2_conjugate_dot_prod_32fc_get_func_desc();
    return index < int(all.n_impls) ? all.impl_names[index] : nullptr;
}

void by_volk(const Sample* samples, int channels, int count, int stride, Sample* matrix,
             const char* implementation) {
    for (int column = 0; column < channels; ++column) {
        for (int row = 0; row <= column; ++row) {
            volk_32fc_x2_conjugate_dot_prod_32fc_manual(
                &matrix[row + column * channels], samples + row * stride, samples + column * stride,
                count, implementation);
        }
    }
}

// This calls the library as it was built for users, without -march=native.
void by_directloc(const Sample* samples, int channels, int count, int stride, Sample* matrix,
                  const char* instruction_set) {
    static std::unique_ptr<CovarianceAccumulator> accumulator;
    static std::string chosen;
    if (!accumulator || accumulator->channels() != channels || chosen != instruction_set) {
        chosen = instruction_set;
        accumulator = std::make_unique<CovarianceAccumulator>(channels, false, chosen);
    }
    std::vector<const Sample*> rows(channels);
    for (int channel = 0; channel < channels; ++channel) {
        rows[channel] = samples + channel * stride;
    }
    accumulator->add(rows.data(), 0, count);
    const auto moments = accumulator->take();
    std::copy(moments.scatter.begin(), moments.scatter.end(), matrix);
}

/// Runs independent multiply-adds on the widest registers, and returns how many.
double multiply_adds(float factor) {
    using namespace Eigen::internal;
    using Vector = packet_traits<float>::type;
    constexpr int chains = 12;
    constexpr int rounds = 100000;
    const Vector factors = pset1<Vector>(factor);
    Vector sums[chains];
    for (int chain = 0; chain < chains; ++chain) {
        sums[chain] = pset1<Vector>(float(chain));
    }
    for (int round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
        for (Vector& sum : sums) {
            sum = pmadd(sum, factors, factors);
        }
    }
    for (const Vector& sum : sums) {
        [[maybe_unused]] volatile float kept = predux(sum);
    }
    return double(chains) * rounds * packet_traits<float>::size;
}
}
