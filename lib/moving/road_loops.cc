// SPDX-License-Identifier: GPL-3.0-or-later
// Highway compiles these once for each instruction set.
#include "moving/road_loops.h"

#include "covariance/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "moving/road_loops.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::directloc::moving::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// Calls `step(tag, at)` for whole vectors, and then for each float that is left.
template <class Step>
HWY_INLINE void in_vectors(int count, const Step& step) {
    const hn::CappedTag<float, 16> wide;
    const int lanes = static_cast<int>(hn::Lanes(wide));
    int at = 0;
    for (; at + lanes <= count; at += lanes)
        step(wide, at);
    for (; at < count; ++at)
        step(hn::CappedTag<float, 1>(), at);
}

void angles_in_lanes(const float* y, const float* x, float from_y, float from_x, int count,
                     float* angles, float* squares) {
    in_vectors(count, [&](auto tag, int at) HWY_ATTR {
        const auto all = [&](float value) HWY_ATTR { return hn::Set(tag, value); };
        const auto rise = hn::LoadU(tag, y + at) - all(from_y);
        const auto run = hn::LoadU(tag, x + at) - all(from_x);
        const auto high = hn::Abs(rise), wide = hn::Abs(run);
        const auto ratio = hn::Min(high, wide) / (hn::Max(high, wide) + all(1e-20F));
        const auto square = ratio * ratio;
        // A fit to the arc tangent from 0 to 1, within a thousandth of a degree.
        auto sum = hn::MulAdd(square, all(1.19376F), all(-4.87776F));
        sum = hn::MulAdd(square, sum, all(10.32132F));
        sum = hn::MulAdd(square, sum, all(-18.92477F));
        auto angle = ratio * hn::MulAdd(square, sum, all(57.28810F));
        angle = hn::IfThenElse(high > wide, all(90) - angle, angle);
        angle = hn::IfThenElse(run < all(0), all(180) - angle, angle);
        hn::StoreU(hn::CopySign(angle, rise), tag, angles + at);
        hn::StoreU(hn::MulAdd(rise, rise, run * run), tag, squares + at);
    });
}

void look_up_in_lanes(const float* table, const int* starts, const float* bearings, int count,
                      float* values) {
    in_vectors(count, [&](auto tag, int at) HWY_ATTR {
        const hn::RebindToSigned<decltype(tag)> whole;
        const auto bearing = hn::LoadU(tag, bearings + at);
        const auto turns = hn::Floor(bearing * hn::Set(tag, 1.0F / 360));
        const auto column = hn::NegMulAdd(turns, hn::Set(tag, 360), bearing);
        // Limited as integers, so that not even a NaN reads outside the table.
        const auto left =
            hn::Min(hn::Max(hn::ConvertTo(whole, column), hn::Zero(whole)), hn::Set(whole, 359));
        const auto index = left + hn::LoadU(whole, starts + at);
        const auto low = hn::GatherIndex(tag, table, index);
        const auto high = hn::GatherIndex(tag, table + 1, index);
        hn::StoreU(hn::MulAdd(column - hn::ConvertTo(tag, left), high - low, low), tag,
                   values + at);
    });
}

void step_in_lanes(const Change& change, const float* if_clear, const float* if_wall,
                   Lanes& lanes) {
    in_vectors(road_lanes, [&](auto tag, int at) HWY_ATTR {
        const auto all = [&](float value) HWY_ATTR { return hn::Set(tag, value); };
        const auto state = [&](int row) { return lanes.chances[row] + at; };
        const auto scale = all(1) / hn::Load(tag, lanes.sum + at);
        const auto clear = hn::Load(tag, state(0)) * scale;
        // Keeps the chances away from denormal numbers, which are slow.
        const auto least = all(1e-20F), kept = scale * all(change.same_wall);
        auto older = hn::Load(tag, state(wall_ages)), blocked = older, sum = hn::Zero(tag);
        for (int age = wall_ages - 1; age > 0; --age) {
            const auto younger = hn::Load(tag, state(age));
            const auto aged = hn::MulAdd((younger + older) * kept, all(if_wall[age]), least);
            hn::Store(aged, tag, state(age + 1));
            blocked = blocked + younger, sum = sum + aged, older = hn::Zero(tag);
        }
        blocked = blocked * scale;
        const auto to_clear =
            hn::MulAdd(clear, all(change.clear_to_clear), blocked * all(change.blocked_to_clear));
        const auto new_wall =
            hn::MulAdd(clear, all(1 - change.clear_to_clear),
                       blocked * all(1 - change.blocked_to_clear - change.same_wall));
        const auto now_clear = to_clear * hn::LoadU(tag, if_clear + at);
        hn::Store(now_clear, tag, state(0));
        hn::Store(new_wall, tag, state(1));
        hn::Store(sum + now_clear + new_wall, tag, lanes.sum + at);
    });
}

} // namespace gr::directloc::moving::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::directloc::moving {

HWY_EXPORT(angles_in_lanes);
HWY_EXPORT(look_up_in_lanes);
HWY_EXPORT(step_in_lanes);

void angles_from(const float* y, const float* x, float from_y, float from_x, int count,
                 float* angles, float* squares) {
    HWY_DYNAMIC_DISPATCH(angles_in_lanes)(y, x, from_y, from_x, count, angles, squares);
}

void look_up(const float* table, const int* starts, const float* bearings, int count,
             float* values) {
    HWY_DYNAMIC_DISPATCH(look_up_in_lanes)(table, starts, bearings, count, values);
}

void step_lanes(const Change& change, const float* if_clear, const float* if_wall, Lanes& lanes) {
    HWY_DYNAMIC_DISPATCH(step_in_lanes)(change, if_clear, if_wall, lanes);
}

} // namespace gr::directloc::moving
#endif
