// SPDX-License-Identifier: GPL-3.0-or-later
// Highway compiles this file once for each instruction set.
#include "moving/road_chain.h"

#include "covariance/targets.h"

#include <cstddef>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "moving/road_chain.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::directloc::moving::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<float, hypothesis_block>;
using Floats = hn::Vec<Tag>;

/// The chain's two chances are rescaled after so many segments, before a float can overflow.
constexpr int rescaling_interval = 4;

HWY_INLINE Floats all(float value) {
    return hn::Set(Tag(), value);
}

/// atan2(y, x) in degrees, within a thousandth of one.
HWY_INLINE Floats angle_of(Floats y, Floats x) {
    const auto high = hn::Abs(y), wide = hn::Abs(x);
    const auto ratio = hn::Min(high, wide) / (hn::Max(high, wide) + all(1e-20F));
    const auto square = ratio * ratio;
    auto sum = hn::MulAdd(square, all(1.19376F), all(-4.87776F));
    sum = hn::MulAdd(square, sum, all(10.32132F));
    sum = hn::MulAdd(square, sum, all(-18.92477F));
    auto angle = ratio * hn::MulAdd(square, sum, all(57.28810F));
    angle = hn::IfThenElse(high > wide, all(90) - angle, angle);
    angle = hn::IfThenElse(x < all(0), all(180) - angle, angle);
    return hn::CopySign(angle, y);
}

/// A table's value at a bearing in degrees, in a row that is a whole number.
HWY_INLINE Floats interpolate(const float* table, int rows, Floats row, Floats bearing) {
    const hn::RebindToSigned<Tag> whole;
    const auto column = hn::NegMulAdd(hn::Floor(bearing * all(1.0F / 360)), all(360), bearing);
    const auto left = hn::Min(hn::Floor(column), all(359));
    // Limited as integers, so that not even a NaN reads outside the table.
    auto index = hn::ConvertTo(whole, hn::MulAdd(row, all(table_columns), left));
    index = hn::Min(hn::Max(index, hn::Zero(whole)), hn::Set(whole, rows * table_columns - 2));
    const auto low = hn::GatherIndex(Tag(), table, index);
    return hn::MulAdd(column - left, hn::GatherIndex(Tag(), table + 1, index) - low, low);
}

/// Equation 8: a segment's likelihood if it hears the direct wave.
HWY_INLINE Floats direct_likelihood(const RoadChain& chain, int number, const float* hypotheses,
                                    std::ptrdiff_t stride) {
    const ChainSegment& segment = chain.segments[number];
    const auto value = [&](int row)
                           HWY_ATTR { return hn::LoadU(Tag(), hypotheses + row * stride); };
    const int first = 2 + errors_per_vehicle * static_cast<int>(segment.vehicle);
    const auto lag = segment.vehicle < 0 ? all(0) : value(first + 1);
    const auto is_on_time = lag == all(0);
    // One of the segment's four numbers of a pose, or the track's at the lag if there is one.
    const auto pose = [&](float own, int field) HWY_ATTR {
        if (hn::AllTrue(Tag(), is_on_time)) {
            return all(own);
        }
        const auto tick = hn::MulAdd(lag, all(1 / chain.tick_seconds), all(segment.tick));
        const auto row = hn::Round(hn::Clamp(tick, all(0), all(chain.ticks - 1)));
        const auto index = hn::MulAdd(row, all(4 * chain.sites), all(4 * segment.site + field));
        const auto lagged = hn::GatherIndex(Tag(), chain.track, hn::NearestInt(index));
        return hn::IfThenElse(is_on_time, all(own), lagged);
    };
    const auto east = value(0) - pose(segment.east, 0), north = value(1) - pose(segment.north, 1);
    const auto across = pose(segment.heading_sine, 2), along = pose(segment.heading_cosine, 3);
    const auto ahead = east * across + north * along, right = east * along - north * across;
    const auto distance = hn::Sqrt(hn::MulAdd(east, east, hn::MulAdd(north, north, all(1e-12F))));

    auto bearing = angle_of(right, ahead);
    if (segment.vehicle >= 0) {
        const auto inverse = all(1) / distance, cosine = ahead * inverse, sine = right * inverse;
        bearing = bearing - value(first) + value(first + 2) * cosine + value(first + 3) * sine +
                  value(first + 4) * (cosine * cosine - sine * sine) +
                  value(first + 5) * (all(2) * sine * cosine);
    }

    const float* table = chain.tables + std::ptrdiff_t{number} * chain.rows * table_columns;
    if (chain.rows == 1) {
        return interpolate(table, 1, all(0), bearing);
    }
    const auto row =
        (angle_of(all(-segment.up), distance) + all(90)) * all((chain.rows - 1) / 180.0F);
    const auto below = hn::Min(hn::Floor(row), all(chain.rows - 2));
    const auto low = interpolate(table, chain.rows, below, bearing);
    return hn::MulAdd(row - below, interpolate(table, chain.rows, below + all(1), bearing) - low,
                      low);
}

void forward(const RoadChain& chain, const float* hypotheses, int count, float* logs) {
    for (int first = 0; first < count; first += static_cast<int>(hn::Lanes(Tag()))) {
        auto direct = all(0), blocked = all(1), log = all(0);
        for (int number = 0; number < chain.length; ++number) {
            const ChainSegment& segment = chain.segments[number];
            const float stays = segment.stays_direct, becomes = segment.becomes_direct;
            const auto expected = hn::MulAdd(direct, all(stays), blocked * all(becomes));
            // A reflection that begins here cannot be foretold from the segments before.
            const float begins = (1 - stays) / segment.blocked_likelihood;
            blocked = hn::MulAdd(direct, all(begins), blocked * all(1 - becomes));
            direct = expected * all(1 / segment.blocked_likelihood) *
                     direct_likelihood(chain, number, hypotheses + first, count);
            if ((chain.length - 1 - number) % rescaling_interval == 0) {
                const auto sum = direct + blocked;
                direct = direct / sum, blocked = blocked / sum, log = log + hn::Log(Tag(), sum);
            }
        }
        hn::StoreU(log, Tag(), logs + first);
    }
}

} // namespace gr::directloc::moving::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::directloc::moving {

HWY_EXPORT(forward);

void chain_log_likelihoods(const RoadChain& chain, const float* hypotheses, int count,
                           float* logs) {
    HWY_DYNAMIC_DISPATCH(forward)(chain, hypotheses, count, logs);
}

} // namespace gr::directloc::moving
#endif
