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

/// A candidate with less of its power outside the fixed points' span adds nothing to it.
constexpr float least_new_power = 1e-6F;

/// Works out one vector of grid points at a time.
class Scanner {
public:
    Scanner(const Manifold& manifold, const ScanPlan& plan)
        : d_plan(plan), d_first(manifold.site_edges().data()), d_sites(manifold.sites()),
          d_stride(d_sites + plan.data.cols() + plan.matrix_fixed.cols()),
          d_steering(manifold.channels()), d_matrix(d_stride * d_stride), d_work(2 * d_stride) {}

    HWY_INLINE Real value(const float* table) {
        Pair* steering = d_steering.get();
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
        const int together = d_plan.by_site ? 1 : d_sites;
        Real sum = all(0.0F);
        for (int site = 0; site < d_sites; site += together)
            sum = sum + criterion(site, site + together);
        return sum;
    }

private:
    /// The site's part of a column that all lanes share, against its steering.
    HWY_INLINE Pair beam(const Eigen::MatrixXcf& columns, int column, int site) const {
        return dot(&columns(d_first[site], column), d_steering.get() + d_first[site],
                   d_first[site + 1] - d_first[site]);
    }

    /// Leaves the unit vector that the candidate adds to the span of the fixed points.
    HWY_INLINE void remove_fixed(int site) {
        const Eigen::MatrixXcf& fixed = d_plan.fixed[site];
        const int size = fixed.rows();
        Pair* steering = d_steering.get() + d_first[site];
        for (int column = 0; column < fixed.cols(); ++column) {
            const Pair overlap = negated(dot(&fixed(0, column), steering, size));
            for (int at = 0; at < size; ++at)
                steering[at] = add_product(steering[at], overlap, all(fixed(at, column)));
        }
        Real power = all(0.0F);
        for (int at = 0; at < size; ++at)
            power = add_power(power, steering[at]);
        const Real scale = hn::Sqrt(inverse_above(power, least_new_power));
        for (int at = 0; at < size; ++at)
            steering[at] = scaled(steering[at], scale);
    }

    HWY_INLINE Real explained_at_sites() const {
        Real sum = all(0.0F);
        for (int site = 0; site < d_sites; ++site)
            for (int column = 0; column < d_plan.data.cols(); ++column)
                sum = add_power(sum, beam(d_plan.data, column, site));
        return sum;
    }

    /// With A the steering and D = [known, data], eliminating the known rows of D^H A A^H D leaves
    /// a matrix whose largest eigenvalue is the most that any gains explain.
    HWY_INLINE Real explained_with_gains() {
        const int size = d_plan.data.cols(), known = d_plan.known;
        Pair *gram = d_matrix.get(), *beams = d_work.get();
        for (int site = 0; site < d_sites; ++site)
            for (int row = 0; row < size; ++row) {
                beams[row] = beam(d_plan.data, row, site);
                for (int column = 0; column <= row; ++column) {
                    Pair& entry = gram[row * d_stride + column];
                    entry = add_inner(site == 0 ? zero() : entry, beams[column], beams[row]);
                }
            }
        for (int pivot = 0; pivot < known; ++pivot) {
            // The floor fades out a candidate that only repeats a known column.
            const Real outside = hn::Abs(all(1.0F) - gram[pivot * d_stride + pivot].re);
            const Real weight = all(1.0F) / (outside + all(1e-4F));
            for (int row = pivot + 1; row < size; ++row) {
                const Pair own = scaled(gram[row * d_stride + pivot], weight);
                for (int column = pivot + 1; column <= row; ++column) {
                    Pair& entry = gram[row * d_stride + column];
                    entry = add_inner(entry, gram[column * d_stride + pivot], own);
                }
            }
        }
        return sum_of_largest(gram + known * (d_stride + 1), size - known, d_stride, 1, beams);
    }

    /// Fills the lower triangle of U^H B U for the sites [begin, end), with the columns of the
    /// fixed points first. Only the rows of the candidate's columns differ between grid points.
    HWY_INLINE void reduce(int begin, int end, int skipped, int held) {
        Pair* matrix = d_matrix.get();
        for (int row = 0; row < held; ++row)
            for (int column = 0; column <= row; ++column)
                matrix[row * d_stride + column] =
                    all(d_plan.fixed_matrix_fixed(skipped + row, skipped + column));
        const Pair* steering = d_steering.get();
        for (int site = begin; site < end; ++site) {
            Pair* row = matrix + (held + site - begin) * d_stride;
            for (int column = 0; column < held; ++column)
                row[column] = conjugate(beam(d_plan.matrix_fixed, skipped + column, site));
            for (int other = begin; other <= site; ++other) {
                Pair sum = zero();
                for (int channel = d_first[site]; channel < d_first[site + 1]; ++channel)
                    sum = add_inner(sum, steering[channel], beam(d_plan.matrix, channel, other));
                row[held + other - begin] = sum;
            }
        }
    }

    HWY_INLINE Real criterion(int begin, int end) {
        const int skipped = d_plan.fixed_edges[begin], held = d_plan.fixed_edges[end] - skipped;
        const int size = held + end - begin;
        reduce(begin, end, skipped, held);
        Pair *matrix = d_matrix.get(), *seen = d_work.get();
        if (d_plan.data.cols() == 0)
            return sum_of_largest(matrix, size, d_stride, d_plan.count, seen);
        Real sum = all(0.0F);
        for (int signal = 0; signal < d_plan.data.cols(); ++signal)
            for (int row = 0; row < size; ++row) {
                seen[row] = row < held ? all(d_plan.fixed_signals(skipped + row, signal))
                                       : conjugate(beam(d_plan.data, signal, begin + row - held));
                const Pair* entries = matrix + row * d_stride;
                Pair half = scaled(seen[row], entries[row].re * all(0.5F));
                for (int column = 0; column < row; ++column)
                    half = add_product(half, entries[column], seen[column]);
                sum = add_real_inner(sum, seen[row], scaled(half, all(2.0F)));
            }
        return sum;
    }

    const ScanPlan& d_plan;
    const int* d_first;
    int d_sites, d_stride;
    Pairs d_steering, d_matrix, d_work;
};

void scan_batches(const SteeringGrid& grid, const ScanPlan& plan, std::size_t begin,
                  std::size_t end, float* values) {
    Scanner scanner(grid.manifold(), plan);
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
