// SPDX-License-Identifier: GPL-3.0-or-later
// Complex arithmetic and small eigenvalue problems, with a different grid point in each lane.
// Highway includes this once for each instruction set.
#if defined(DIRECTLOC_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DIRECTLOC_LANES_INL_H
#undef DIRECTLOC_LANES_INL_H
#else
#define DIRECTLOC_LANES_INL_H
#endif

#include <complex>
#include <hwy/aligned_allocator.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::directloc::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<float, 16>;
using Real = hn::Vec<Tag>;

struct Pair {
    Real re, im;
};

HWY_INLINE Real all(float value) {
    return hn::Set(Tag(), value);
}
HWY_INLINE Pair all(std::complex<float> value) {
    return {all(value.real()), all(value.imag())};
}
HWY_INLINE Pair zero() {
    return {hn::Zero(Tag()), hn::Zero(Tag())};
}
HWY_INLINE Pair scaled(const Pair& a, Real by) {
    return {a.re * by, a.im * by};
}

/// sum + |a|^2
HWY_INLINE Real add_power(Real sum, const Pair& a) {
    return hn::MulAdd(a.re, a.re, hn::MulAdd(a.im, a.im, sum));
}
/// sum + Re(conj(a) b)
HWY_INLINE Real add_real_inner(Real sum, const Pair& a, const Pair& b) {
    return hn::MulAdd(a.re, b.re, hn::MulAdd(a.im, b.im, sum));
}
/// sum + a b
HWY_INLINE Pair add_product(const Pair& sum, const Pair& a, const Pair& b) {
    return {hn::MulAdd(a.re, b.re, hn::NegMulAdd(a.im, b.im, sum.re)),
            hn::MulAdd(a.re, b.im, hn::MulAdd(a.im, b.re, sum.im))};
}
/// sum + conj(a) b
HWY_INLINE Pair add_inner(const Pair& sum, const Pair& a, const Pair& b) {
    return {add_real_inner(sum.re, a, b),
            hn::MulAdd(a.re, b.im, hn::NegMulAdd(a.im, b.re, sum.im))};
}
HWY_INLINE Pair negated(const Pair& a) {
    return {hn::Neg(a.re), hn::Neg(a.im)};
}
HWY_INLINE Pair conjugate(const Pair& a) {
    return {a.re, hn::Neg(a.im)};
}

/// conj(fixed) . varying, for one vector that all lanes share and one that they do not.
HWY_INLINE Pair dot(const std::complex<float>* fixed, const Pair* varying, int count) {
    Pair sum = zero();
    for (int at = 0; at < count; ++at)
        sum = add_inner(sum, all(fixed[at]), varying[at]);
    return sum;
}

/// 1 / value where value exceeds `least`, and zero elsewhere.
HWY_INLINE Real inverse_above(Real value, float least) {
    return hn::IfThenElseZero(value > all(least), all(1.0F) / hn::Max(value, all(least)));
}

/// Working memory, aligned for the vectors.
class Pairs {
public:
    explicit Pairs(std::size_t count)
        : d_floats(hwy::AllocateAligned<float>((count + 1) * sizeof(Pair) / sizeof(float))) {}
    Pair* get() const { return reinterpret_cast<Pair*>(d_floats.get()); }

private:
    hwy::AlignedFreeUniquePtr<float[]> d_floats;
};

/// Householder's reduction of the lower triangle, matrix[row * stride + column], to a tridiagonal
/// matrix: bands[i].re is its diagonal, and bands[i].im the squared magnitude of the entry before.
HWY_INLINE void tridiagonalise(Pair* matrix, int size, int stride, Pair* bands, Pair* work) {
    constexpr float tiny = 1e-30F;
    for (int last = size - 1; last > 0; --last) {
        Pair* mirror = matrix + last * stride;
        Real length_squared = all(0.0F);
        for (int at = 0; at < last; ++at) {
            mirror[at] = conjugate(mirror[at]);
            length_squared = add_power(length_squared, mirror[at]);
        }
        bands[last] = {mirror[last].re, length_squared};
        if (last == 1)
            break;
        Pair& pivot = mirror[last - 1];
        const Real length = hn::Sqrt(length_squared);
        pivot.re = hn::IfThenElse(add_power(all(0.0F), pivot) > all(tiny), pivot.re, all(1e-15F));
        const Real pivot_size = hn::Sqrt(add_power(all(0.0F), pivot));
        pivot = scaled(pivot, all(1.0F) + length / pivot_size);
        const Real weight = inverse_above(hn::MulAdd(length, pivot_size, length_squared), 1e-20F);

        // matrix -= mirror work^H + work mirror^H, with work = p - (weight / 2) (mirror^H p) mirror
        // and p = weight matrix mirror.
        for (int row = 0; row < last; ++row) {
            const Pair* entries = matrix + row * stride;
            const Pair own = mirror[row];
            Pair sum = scaled(own, entries[row].re);
            for (int column = 0; column < row; ++column) {
                sum = add_product(sum, entries[column], mirror[column]);
                work[column] = add_inner(work[column], entries[column], own);
            }
            work[row] = sum;
        }
        Real overlap = all(0.0F);
        for (int row = 0; row < last; ++row)
            overlap = add_real_inner(overlap, mirror[row], work[row]);
        overlap = overlap * weight * all(0.5F);
        for (int row = 0; row < last; ++row) {
            const Pair own = mirror[row];
            work[row] = scaled({hn::NegMulAdd(overlap, own.re, work[row].re),
                                hn::NegMulAdd(overlap, own.im, work[row].im)},
                               weight);
            const Pair less_own = negated(own), less_work = negated(work[row]);
            Pair* entries = matrix + row * stride;
            for (int column = 0; column <= row; ++column)
                entries[column] = add_inner(add_inner(entries[column], work[column], less_own),
                                            mirror[column], less_work);
        }
    }
    bands[0] = {matrix[0].re, all(0.0F)};
}

/// One step of Sturm's sequence, which counts the eigenvalues above `probe`.
HWY_INLINE void sturm_step(const Pair& band, Real probe, Real& pivot, Real& above) {
    pivot = band.re - probe - band.im / pivot;
    above = above + hn::IfThenElseZero(pivot >= all(0.0F), all(1.0F));
}

/// The sum of the `count` largest eigenvalues of a Hermitian matrix whose entries are of order one.
/// It spoils the matrix. `work` holds 2 * size pairs.
HWY_INLINE Real sum_of_largest(Pair* matrix, int size, int stride, int count, Pair* work) {
    Real sum = all(0.0F);
    if (count >= size) {
        for (int at = 0; at < size; ++at)
            sum = sum + matrix[at * stride + at].re;
        return sum;
    }
    if (size == 2) {
        const Real half_gap = (matrix[0].re - matrix[stride + 1].re) * all(0.5F);
        return matrix[0].re - half_gap + hn::Sqrt(add_power(half_gap * half_gap, matrix[stride]));
    }
    Pair* bands = work + size;
    tridiagonalise(matrix, size, stride, bands, work);
    Real lowest = bands[0].re, highest = lowest, coupling = all(0.0F);
    for (int at = 1; at < size; ++at) {
        // A zero here would turn a zero pivot into NaN, where infinity does no harm.
        bands[at].im = hn::Max(bands[at].im, all(1e-30F));
        lowest = hn::Min(lowest, bands[at].re);
        highest = hn::Max(highest, bands[at].re);
        coupling = hn::Max(coupling, bands[at].im);
    }
    const Real spill = all(2.0F) * hn::Sqrt(coupling); // Gershgorin
    for (int rank = 0; rank < count; ++rank) {
        Real low = rank == 0 ? highest : lowest - spill, width = highest + spill - low;
        // Three probes a pass keep the divider busy; twelve passes exhaust a float.
        for (int pass = 0; pass < 12; ++pass) {
            width = width * all(0.25F);
            const Real first = low + width, second = first + width, third = second + width;
            Real pivot1 = all(1.0F), pivot2 = pivot1, pivot3 = pivot1;
            Real above1 = all(0.0F), above2 = above1, above3 = above1;
            for (int at = 0; at < size; ++at) {
                sturm_step(bands[at], first, pivot1, above1);
                sturm_step(bands[at], second, pivot2, above2);
                sturm_step(bands[at], third, pivot3, above3);
            }
            const Real needed = all(static_cast<float>(rank));
            low = hn::IfThenElse(above1 > needed, first, low);
            low = hn::IfThenElse(above2 > needed, second, low);
            low = hn::IfThenElse(above3 > needed, third, low);
        }
        sum = sum + hn::MulAdd(width, all(0.5F), low);
    }
    return sum;
}

} // namespace gr::directloc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
