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
using RealLanes = hn::Vec<Tag>;

/// One complex number in each SIMD lane.
struct ComplexLanes {
    RealLanes re, im;
};

HWY_INLINE RealLanes broadcast(float value) {
    return hn::Set(Tag(), value);
}
HWY_INLINE ComplexLanes broadcast(std::complex<float> value) {
    return {broadcast(value.real()), broadcast(value.imag())};
}
HWY_INLINE ComplexLanes zero() {
    return {hn::Zero(Tag()), hn::Zero(Tag())};
}
HWY_INLINE ComplexLanes scaled(const ComplexLanes& a, RealLanes by) {
    return {a.re * by, a.im * by};
}

/// sum + |a|^2
HWY_INLINE RealLanes add_power(RealLanes sum, const ComplexLanes& a) {
    return hn::MulAdd(a.re, a.re, hn::MulAdd(a.im, a.im, sum));
}
/// sum + Re(conj(a) b)
HWY_INLINE RealLanes add_real_inner(RealLanes sum, const ComplexLanes& a, const ComplexLanes& b) {
    return hn::MulAdd(a.re, b.re, hn::MulAdd(a.im, b.im, sum));
}
/// sum + a b
HWY_INLINE ComplexLanes add_product(const ComplexLanes& sum, const ComplexLanes& a,
                                    const ComplexLanes& b) {
    return {hn::MulAdd(a.re, b.re, hn::NegMulAdd(a.im, b.im, sum.re)),
            hn::MulAdd(a.re, b.im, hn::MulAdd(a.im, b.re, sum.im))};
}
/// sum + conj(a) b
HWY_INLINE ComplexLanes add_inner(const ComplexLanes& sum, const ComplexLanes& a,
                                  const ComplexLanes& b) {
    return {add_real_inner(sum.re, a, b),
            hn::MulAdd(a.re, b.im, hn::NegMulAdd(a.im, b.re, sum.im))};
}
HWY_INLINE ComplexLanes negated(const ComplexLanes& a) {
    return {hn::Neg(a.re), hn::Neg(a.im)};
}
HWY_INLINE ComplexLanes conjugate(const ComplexLanes& a) {
    return {a.re, hn::Neg(a.im)};
}

/// conj(fixed) . varying, for one vector that all lanes share and one that they do not.
HWY_INLINE ComplexLanes dot(const std::complex<float>* fixed, const ComplexLanes* varying,
                            int count) {
    ComplexLanes sum = zero();
    for (int at = 0; at < count; ++at)
        sum = add_inner(sum, broadcast(fixed[at]), varying[at]);
    return sum;
}

/// 1 / value where value exceeds `least`, and zero elsewhere.
HWY_INLINE RealLanes inverse_above(RealLanes value, float least) {
    return hn::IfThenElseZero(value > broadcast(least),
                              broadcast(1.0F) / hn::Max(value, broadcast(least)));
}

/// Working memory, aligned for the vectors.
class ComplexBuffer {
public:
    explicit ComplexBuffer(std::size_t count)
        : d_floats(
              hwy::AllocateAligned<float>((count + 1) * sizeof(ComplexLanes) / sizeof(float))) {}
    ComplexLanes* get() const { return reinterpret_cast<ComplexLanes*>(d_floats.get()); }

private:
    hwy::AlignedFreeUniquePtr<float[]> d_floats;
};

/// Householder's reduction of the lower triangle, matrix[row * stride + column], to a tridiagonal
/// matrix: tridiagonal[i].re is entry (i, i), and tridiagonal[i].im is |entry (i, i - 1)|^2.
HWY_INLINE void tridiagonalise(ComplexLanes* matrix, int size, int stride,
                               ComplexLanes* tridiagonal, ComplexLanes* work) {
    constexpr float tiny = 1e-30F;
    for (int last = size - 1; last > 0; --last) {
        ComplexLanes* reflector = matrix + last * stride;
        RealLanes length_squared = broadcast(0.0F);
        for (int at = 0; at < last; ++at) {
            reflector[at] = conjugate(reflector[at]);
            length_squared = add_power(length_squared, reflector[at]);
        }
        tridiagonal[last] = {reflector[last].re, length_squared};
        if (last == 1)
            break;
        ComplexLanes& pivot = reflector[last - 1];
        const RealLanes length = hn::Sqrt(length_squared);
        pivot.re = hn::IfThenElse(add_power(broadcast(0.0F), pivot) > broadcast(tiny), pivot.re,
                                  broadcast(1e-15F));
        const RealLanes pivot_size = hn::Sqrt(add_power(broadcast(0.0F), pivot));
        pivot = scaled(pivot, broadcast(1.0F) + length / pivot_size);
        const RealLanes weight =
            inverse_above(hn::MulAdd(length, pivot_size, length_squared), 1e-20F);

        // With v the reflector and p = weight matrix v, the update is matrix -= v work^H + work
        // v^H, where work = p - (weight / 2) (v^H p) v.
        for (int row = 0; row < last; ++row) {
            const ComplexLanes* entries = matrix + row * stride;
            const ComplexLanes own = reflector[row];
            ComplexLanes sum = scaled(own, entries[row].re);
            for (int column = 0; column < row; ++column) {
                sum = add_product(sum, entries[column], reflector[column]);
                work[column] = add_inner(work[column], entries[column], own);
            }
            work[row] = sum;
        }
        RealLanes overlap = broadcast(0.0F);
        for (int row = 0; row < last; ++row)
            overlap = add_real_inner(overlap, reflector[row], work[row]);
        overlap = overlap * weight * broadcast(0.5F);
        for (int row = 0; row < last; ++row) {
            const ComplexLanes own = reflector[row];
            work[row] = scaled({hn::NegMulAdd(overlap, own.re, work[row].re),
                                hn::NegMulAdd(overlap, own.im, work[row].im)},
                               weight);
            const ComplexLanes less_own = negated(own), less_work = negated(work[row]);
            ComplexLanes* entries = matrix + row * stride;
            for (int column = 0; column <= row; ++column)
                entries[column] = add_inner(add_inner(entries[column], work[column], less_own),
                                            reflector[column], less_work);
        }
    }
    tridiagonal[0] = {matrix[0].re, broadcast(0.0F)};
}

/// One step of Sturm's sequence, which counts the eigenvalues above `probe`.
HWY_INLINE void sturm_step(const ComplexLanes& entry, RealLanes probe, RealLanes& pivot,
                           RealLanes& above) {
    pivot = entry.re - probe - entry.im / pivot;
    above = above + hn::IfThenElseZero(pivot >= broadcast(0.0F), broadcast(1.0F));
}

/// The sum of the `count` largest eigenvalues of a Hermitian matrix whose entries are of order one,
/// by Sturm bisection. It overwrites the matrix. `work` holds 2 * size entries.
HWY_INLINE RealLanes sum_of_largest(ComplexLanes* matrix, int size, int stride, int count,
                                    ComplexLanes* work) {
    RealLanes sum = broadcast(0.0F);
    if (count >= size) {
        for (int at = 0; at < size; ++at)
            sum = sum + matrix[at * stride + at].re;
        return sum;
    }
    if (size == 2) {
        const RealLanes half_gap = (matrix[0].re - matrix[stride + 1].re) * broadcast(0.5F);
        return matrix[0].re - half_gap + hn::Sqrt(add_power(half_gap * half_gap, matrix[stride]));
    }
    ComplexLanes* tridiagonal = work + size;
    tridiagonalise(matrix, size, stride, tridiagonal, work);
    RealLanes lowest = tridiagonal[0].re, highest = lowest, off_diagonal = broadcast(0.0F);
    for (int at = 1; at < size; ++at) {
        // A zero here would turn a zero pivot into NaN, where infinity does no harm.
        tridiagonal[at].im = hn::Max(tridiagonal[at].im, broadcast(1e-30F));
        lowest = hn::Min(lowest, tridiagonal[at].re);
        highest = hn::Max(highest, tridiagonal[at].re);
        off_diagonal = hn::Max(off_diagonal, tridiagonal[at].im);
    }
    const RealLanes radius = broadcast(2.0F) * hn::Sqrt(off_diagonal); // Gershgorin
    for (int rank = 0; rank < count; ++rank) {
        RealLanes low = rank == 0 ? highest : lowest - radius, width = highest + radius - low;
        // Each pass quarters the interval with three probes, which hides the latency of division.
        // Twelve passes give a float's 24 bits.
        for (int pass = 0; pass < 12; ++pass) {
            width = width * broadcast(0.25F);
            const RealLanes first = low + width, second = first + width, third = second + width;
            RealLanes pivot1 = broadcast(1.0F), pivot2 = pivot1, pivot3 = pivot1;
            RealLanes above1 = broadcast(0.0F), above2 = above1, above3 = above1;
            for (int at = 0; at < size; ++at) {
                sturm_step(tridiagonal[at], first, pivot1, above1);
                sturm_step(tridiagonal[at], second, pivot2, above2);
                sturm_step(tridiagonal[at], third, pivot3, above3);
            }
            const RealLanes needed = broadcast(static_cast<float>(rank));
            low = hn::IfThenElse(above1 > needed, first, low);
            low = hn::IfThenElse(above2 > needed, second, low);
            low = hn::IfThenElse(above3 > needed, third, low);
        }
        sum = sum + hn::MulAdd(width, broadcast(0.5F), low);
    }
    return sum;
}

} // namespace gr::directloc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
