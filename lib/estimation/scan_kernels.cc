// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimation/scan.h"
#include "estimation/scan_plan.h"

// Vectors of unknown length cannot be members of a struct; these CPUs have NEON or a fallback.
#undef HWY_DISABLED_TARGETS
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimation/scan_kernels.cc"
#include <hwy/foreach_target.h>

#include "estimation/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::directloc::HWY_NAMESPACE {

/// A candidate, the steering vector of a grid point, adds nothing to the span of the fixed points
/// if less than this fraction of its power lies outside it.
constexpr float min_new_power = 1e-6F;

/// Evaluates a `ScanPlan` for one SIMD vector of grid points at a time.
class GridEvaluator {
public:
    GridEvaluator(const Manifold& manifold, const ScanPlan& plan)
        : d_plan(plan), d_first(manifold.site_edges().data()), d_sites(manifold.sites()),
          d_stride(d_sites + plan.data.cols() + plan.matrix_fixed.cols()),
          d_steering(manifold.channels()), d_matrix(d_stride * d_stride), d_work(2 * d_stride) {}

    HWY_INLINE RealLanes value(const float* table) {
        ComplexLanes* steering = d_steering.get();
        for (int channel = 0; channel < d_first[d_sites]; ++channel) {
            const float* parts = table + 2 * channel * SteeringGrid::batch_size;
            steering[channel] = {hn::Load(Tag(), parts),
                                 hn::Load(Tag(), parts + SteeringGrid::batch_size)};
        }
        if (d_plan.form == ScanPlan::Form::gains)
            return explained_with_gains();
        for (int site = 0; site < d_sites; ++site)
            if (d_plan.fixed[site].cols() > 0)
                remove_fixed(site);
        if (d_plan.form == ScanPlan::Form::sites)
            return explained_at_sites();
        const int group_size = d_plan.by_site ? 1 : d_sites;
        RealLanes sum = broadcast(0.0F);
        for (int site = 0; site < d_sites; site += group_size)
            sum = sum + criterion(site, site + group_size);
        return sum;
    }

private:
    /// The beamformer output c^H a, over one site's channels, of a column c and the steering vector
    /// a.
    HWY_INLINE ComplexLanes beam(const Eigen::MatrixXcf& columns, int column, int site) const {
        return dot(&columns(d_first[site], column), d_steering.get() + d_first[site],
                   d_first[site + 1] - d_first[site]);
    }

    /// Projects the fixed points' span out of the site's steering vector, and normalises the rest.
    HWY_INLINE void remove_fixed(int site) {
        const Eigen::MatrixXcf& fixed = d_plan.fixed[site];
        const int size = fixed.rows();
        ComplexLanes* steering = d_steering.get() + d_first[site];
        for (int column = 0; column < fixed.cols(); ++column) {
            const ComplexLanes overlap = negated(dot(&fixed(0, column), steering, size));
            for (int at = 0; at < size; ++at)
                steering[at] = add_product(steering[at], overlap, broadcast(fixed(at, column)));
        }
        RealLanes power = broadcast(0.0F);
        for (int at = 0; at < size; ++at)
            power = add_power(power, steering[at]);
        const RealLanes scale = hn::Sqrt(inverse_above(power, min_new_power));
        for (int at = 0; at < size; ++at)
            steering[at] = scaled(steering[at], scale);
    }

    HWY_INLINE RealLanes explained_at_sites() const {
        RealLanes sum = broadcast(0.0F);
        for (int site = 0; site < d_sites; ++site)
            for (int column = 0; column < d_plan.data.cols(); ++column)
                sum = add_power(sum, beam(d_plan.data, column, site));
        return sum;
    }

    /// With A the block-diagonal steering matrix and D = [known, data], the Schur complement that
    /// eliminates the known rows of D^H A A^H D has, as its largest eigenvalue, the most energy
    /// that any site gains explain.
    HWY_INLINE RealLanes explained_with_gains() {
        const int size = d_plan.data.cols(), known = d_plan.known;
        ComplexLanes *gram = d_matrix.get(), *beams = d_work.get();
        for (int site = 0; site < d_sites; ++site)
            for (int row = 0; row < size; ++row) {
                beams[row] = beam(d_plan.data, row, site);
                for (int column = 0; column <= row; ++column) {
                    ComplexLanes& entry = gram[row * d_stride + column];
                    entry = add_inner(site == 0 ? zero() : entry, beams[column], beams[row]);
                }
            }
        for (int pivot = 0; pivot < known; ++pivot) {
            // The floor fades out a candidate that only repeats a known column.
            const RealLanes outside = hn::Abs(broadcast(1.0F) - gram[pivot * d_stride + pivot].re);
            const RealLanes weight = broadcast(1.0F) / (outside + broadcast(1e-4F));
            for (int row = pivot + 1; row < size; ++row) {
                const ComplexLanes own = scaled(gram[row * d_stride + pivot], weight);
                for (int column = pivot + 1; column <= row; ++column) {
                    ComplexLanes& entry = gram[row * d_stride + column];
                    entry = add_inner(entry, gram[column * d_stride + pivot], own);
                }
            }
        }
        return sum_of_largest(gram + known * (d_stride + 1), size - known, d_stride, 1, beams);
    }

    /// Fills the lower triangle of U^H B U for the sites [begin, end), where B is the criterion's
    /// matrix and U an orthonormal basis of the fixed points' steering and then the candidate's.
    /// Only the candidate's rows differ between grid points.
    HWY_INLINE void reduce(int begin, int end, int skipped, int fixed_rank) {
        ComplexLanes* matrix = d_matrix.get();
        for (int row = 0; row < fixed_rank; ++row)
            for (int column = 0; column <= row; ++column)
                matrix[row * d_stride + column] =
                    broadcast(d_plan.fixed_matrix_fixed(skipped + row, skipped + column));
        const ComplexLanes* steering = d_steering.get();
        for (int site = begin; site < end; ++site) {
            ComplexLanes* row = matrix + (fixed_rank + site - begin) * d_stride;
            for (int column = 0; column < fixed_rank; ++column)
                row[column] = conjugate(beam(d_plan.matrix_fixed, skipped + column, site));
            for (int other = begin; other <= site; ++other) {
                ComplexLanes sum = zero();
                for (int channel = d_first[site]; channel < d_first[site + 1]; ++channel)
                    sum = add_inner(sum, steering[channel], beam(d_plan.matrix, channel, other));
                row[fixed_rank + other - begin] = sum;
            }
        }
    }

    HWY_INLINE RealLanes criterion(int begin, int end) {
        const int skipped = d_plan.fixed_edges[begin],
                  fixed_rank = d_plan.fixed_edges[end] - skipped;
        const int size = fixed_rank + end - begin;
        reduce(begin, end, skipped, fixed_rank);
        ComplexLanes *matrix = d_matrix.get(), *coefficients = d_work.get();
        if (d_plan.data.cols() == 0)
            return sum_of_largest(matrix, size, d_stride, d_plan.count, coefficients);
        RealLanes sum = broadcast(0.0F);
        for (int signal = 0; signal < d_plan.data.cols(); ++signal)
            for (int row = 0; row < size; ++row) {
                coefficients[row] =
                    row < fixed_rank
                        ? broadcast(d_plan.fixed_signals(skipped + row, signal))
                        : conjugate(beam(d_plan.data, signal, begin + row - fixed_rank));
                const ComplexLanes* entries = matrix + row * d_stride;
                ComplexLanes half = scaled(coefficients[row], entries[row].re * broadcast(0.5F));
                for (int column = 0; column < row; ++column)
                    half = add_product(half, entries[column], coefficients[column]);
                sum = add_real_inner(sum, coefficients[row], scaled(half, broadcast(2.0F)));
            }
        return sum;
    }

    const ScanPlan& d_plan;
    const int* d_first;
    int d_sites, d_stride;
    ComplexBuffer d_steering, d_matrix, d_work;
};

void scan_batches(const SteeringGrid& grid, const ScanPlan& plan, std::size_t begin,
                  std::size_t end, float* values) {
    GridEvaluator scanner(grid.manifold(), plan);
    for (std::size_t batch = begin; batch < end; ++batch)
        for (std::size_t lane = 0; lane < SteeringGrid::batch_size; lane += hn::Lanes(Tag()))
            hn::StoreU(scanner.value(grid.batch(batch) + lane), Tag(),
                       values + batch * SteeringGrid::batch_size + lane);
}

} // namespace gr::directloc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::directloc {

HWY_EXPORT(scan_batches);

void scan_with(const std::string& instruction_set) {
    hwy::SetSupportedTargetsForTest(0);
    for (const auto target : hwy::SupportedAndGeneratedTargets())
        if (instruction_set == hwy::TargetName(target))
            hwy::SetSupportedTargetsForTest(target);
}

void scan_batches(const SteeringGrid& grid, const ScanPlan& plan, std::size_t begin,
                  std::size_t end, float* values) {
    HWY_DYNAMIC_DISPATCH(scan_batches)(grid, plan, begin, end, values);
}

} // namespace gr::directloc
#endif
