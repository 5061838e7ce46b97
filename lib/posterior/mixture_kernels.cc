// SPDX-License-Identifier: GPL-3.0-or-later
#include "posterior/mixture_kernels.h"

#include "covariance/targets.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "posterior/mixture_kernels.cc"
#include <hwy/foreach_target.h>

#include "estimation/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::directloc::HWY_NAMESPACE {

using Whole = hn::RebindToSigned<Tag>;
constexpr int mantissa_bits = 23, exponent_bias = 127;

HWY_INLINE RealLanes two_to_the(hn::Vec<Whole> power) {
    return hn::BitCast(Tag(),
                       hn::ShiftLeft<mantissa_bits>(power + hn::Set(Whole(), exponent_bias)));
}

/// Good to 3e-6, by Taylor's series about the nearest whole power.
HWY_INLINE RealLanes two_to_the_real(RealLanes power) {
    const auto whole = hn::NearestInt(power);
    const RealLanes rest = power - hn::ConvertTo(Tag(), whole);
    RealLanes sum = broadcast(1.3333558e-3F);
    for (const float term : {9.6181291e-3F, 5.5504109e-2F, 0.24022651F, 0.69314718F, 1.0F})
        sum = hn::MulAdd(sum, rest, broadcast(term));
    return sum * two_to_the(whole);
}

/// Works out one vector of places at a time. The floors keep every product a normal number.
class MixtureEvaluator {
public:
    MixtureEvaluator(const Mixtures& mixtures, int rows)
        : d_mixtures(mixtures), d_rows(rows), d_environments(mixtures.environments),
          d_turns(static_cast<int>(mixtures.turn_variances.size())),
          d_states(d_turns * d_environments) {
        int levels = 0, centres = 0;
        for (const SiteMixture& site : mixtures.sites) {
            levels = std::max(levels, site.levels);
            centres = std::max(centres, static_cast<int>(site.centres.size()));
        }
        d_levels = d_states * (1 + static_cast<int>(mixtures.sites.size()));
        d_offsets = d_levels + levels;
        d_work = hwy::AllocateAligned<float>((d_offsets + 3 * centres) * hn::Lanes(Tag()));
    }

    void write(const float* differences, float* table) {
        for (int state = 0; state < d_states; ++state)
            put(state, broadcast(d_mixtures.state_chances[state]));
        auto exponents = hn::Zero(Whole());
        RealLanes scale = broadcast(1.0F);
        int values = 0;
        for (const SiteMixture& site : d_mixtures.sites) {
            for (int centre = 0; centre < static_cast<int>(site.centres.size()); ++centre) {
                put_offset(site.centres[centre], differences, d_offsets + 3 * centre);
                differences += 3 * d_rows;
            }
            const RealLanes highest = multiply_by(site, values += d_states, scale);
            const auto own = hn::ShiftRight<mantissa_bits>(hn::BitCast(Whole(), highest)) -
                             hn::Set(Whole(), exponent_bias);
            exponents = exponents + own;
            scale = two_to_the(hn::Zero(Whole()) - own);
        }
        RealLanes total = broadcast(0.0F);
        for (int state = 0; state < d_states; ++state)
            total = total + get(state);
        out(table, mantissa, total * scale);
        out(table, exponent, hn::ConvertTo(Tag(), exponents));
        const RealLanes inverse = broadcast(1.0F) / total;
        for (int state = 0; state < d_states; ++state)
            put(state, hn::Max(get(state) * inverse, broadcast(1e-15F)));
        write_states(table);
        write_sites(table);
    }

private:
    RealLanes get(int at) const { return hn::Load(Tag(), d_work.get() + at * hn::Lanes(Tag())); }
    void put(int at, RealLanes value) {
        hn::Store(value, Tag(), d_work.get() + at * hn::Lanes(Tag()));
    }
    void out(float* table, int column, RealLanes value) const {
        hn::StoreU(value, Tag(), table + column * d_rows);
    }

    /// The `offset` of evidence.h, from a difference, which keeps small ones exact.
    void put_offset(const SiteMixture::Centre& centre, const float* differences, int at) {
        const RealLanes x = hn::LoadU(Tag(), differences),
                        y = hn::LoadU(Tag(), differences + d_rows);
        const RealLanes east = broadcast(centre.east), north = broadcast(centre.north),
                        from = broadcast(centre.level);
        const RealLanes further = east * x + north * y, aside = north * x - east * y;
        const RealLanes ahead = from + further, to = hn::Sqrt(ahead * ahead + aside * aside);
        const RealLanes both = to + hn::Abs(ahead) + broadcast(1e-12F);
        const RealLanes gap = hn::IfThenElse(ahead > broadcast(0.0F), aside * aside / both, both);
        const RealLanes chord = hn::CopySign(hn::Sqrt((from + from) * gap), aside);
        const RealLanes outwards = (further * (from + ahead) + aside * aside) / (to + from);
        put(at, outwards);
        put(at + 1, chord);
        put(at + 2, hn::LoadU(Tag(), differences + 2 * d_rows));
    }

    static HWY_INLINE RealLanes log_of(const SiteMixture::GaussianTerm& bell, const float* offset) {
        const RealLanes x = hn::Load(Tag(), offset), y = hn::Load(Tag(), offset + hn::Lanes(Tag()));
        const RealLanes z = hn::Load(Tag(), offset + 2 * hn::Lanes(Tag()));
        const auto less = [&](int term, RealLanes by, RealLanes sum) HWY_ATTR {
            return hn::NegMulAdd(broadcast(bell.form[term]), by, sum);
        };
        RealLanes sum = broadcast(bell.height);
        sum = hn::MulAdd(x, less(0, x, less(1, y, less(2, z, broadcast(bell.pull[0])))), sum);
        sum = hn::MulAdd(y, less(3, y, less(4, z, broadcast(bell.pull[1]))), sum);
        return hn::MulAdd(z, less(5, z, broadcast(bell.pull[2])), sum);
    }

    /// Keeps the site's likelihoods from `values` on, and returns the highest product.
    RealLanes multiply_by(const SiteMixture& site, int values, RealLanes scale) {
        // No direction leaves less than nothing, whatever the parabola says far from its lobe.
        constexpr float min_log = -66, max_log = 17.3F;
        // Copies, since a vector's store might change any member as far as the compiler knows.
        const int lanes = static_cast<int>(hn::Lanes(Tag())), environments = d_environments;
        const std::size_t bells = site.bells.size() / d_turns;
        float* product = d_work.get();
        float* value = product + values * lanes;
        float* const levels = product + d_levels * lanes;
        float* const levels_end = levels + site.levels * lanes;
        const float* const offsets = product + d_offsets * lanes;
        const SiteMixture::GaussianTerm* bell = site.bells.data();
        const float* const flat = site.flat.data();
        RealLanes highest = broadcast(0.0F);
        for (int turn = 0; turn < d_turns; ++turn) {
            for (float* level = levels; level != levels_end; level += lanes)
                hn::Store(broadcast(min_log), Tag(), level);
            // Each lobe stands for the likelihood near it, so they are not added.
            for (const auto* end = bell + bells; bell != end; ++bell) {
                float* level = levels + bell->level * lanes;
                const RealLanes own = log_of(*bell, offsets + 3 * bell->centre * lanes);
                hn::Store(hn::Max(own, hn::Load(Tag(), level)), Tag(), level);
            }
            for (float* level = levels; level != levels_end; level += lanes)
                hn::Store(two_to_the_real(hn::Min(hn::Load(Tag(), level), broadcast(max_log))),
                          Tag(), level);
            const float* chance = site.chances.data();
            for (int at = 0; at < environments; ++at, product += lanes, value += lanes) {
                RealLanes sum = broadcast(flat[at] + 1e-20F);
                for (const float* level = levels; level != levels_end; level += lanes)
                    sum = hn::MulAdd(hn::Load(Tag(), level), broadcast(*chance++), sum);
                const RealLanes whole =
                    hn::Max(hn::Load(Tag(), product) * scale, broadcast(1e-17F)) * sum;
                hn::Store(sum, Tag(), value);
                hn::Store(whole, Tag(), product);
                highest = hn::Max(highest, whole);
            }
        }
        return highest;
    }

    void write_states(float* table) const {
        RealLanes variance = broadcast(0.0F), turned = broadcast(0.0F);
        for (int environment = 0; environment < d_environments; ++environment) {
            RealLanes sum = broadcast(0.0F);
            for (int turn = 1; turn < d_turns; ++turn) {
                const RealLanes share = get(turn * d_environments + environment);
                variance = hn::MulAdd(share, broadcast(d_mixtures.turn_variances[turn]), variance);
                sum = sum + share;
            }
            turned = turned + sum;
            out(table, fixed_columns + environment, sum + get(environment));
        }
        out(table, first_state, get(0));
        out(table, turn_variance, variance);
        out(table, is_turned, turned);
    }

    void write_sites(float* table) const {
        for (int at = 0; at < static_cast<int>(d_mixtures.sites.size()); ++at) {
            const SiteMixture& site = d_mixtures.sites[at];
            RealLanes flat = broadcast(0.0F), misaligned = broadcast(0.0F);
            for (int environment = 0; environment < d_environments; ++environment) {
                RealLanes sum = broadcast(0.0F);
                for (int state = environment; state < d_states; state += d_environments)
                    sum = sum + get(state) / get((1 + at) * d_states + state);
                flat = hn::MulAdd(sum, broadcast(site.flat[environment]), flat);
                misaligned = hn::MulAdd(sum, broadcast(site.misaligned[environment]), misaligned);
            }
            out(table, flat_column(d_mixtures, at), flat);
            out(table, flat_column(d_mixtures, at) + 1, misaligned);
        }
    }

    const Mixtures& d_mixtures;
    int d_rows, d_environments, d_turns, d_states;
    /// Vectors: the product for each state, each site's likelihoods, the levels and the offsets.
    hwy::AlignedFreeUniquePtr<float[]> d_work;
    int d_levels, d_offsets;
};

void mix_lanes(const Mixtures& mixtures, const float* differences, int rows, float* table) {
    MixtureEvaluator mixer(mixtures, rows);
    for (int row = 0; row < rows; row += static_cast<int>(hn::Lanes(Tag())))
        mixer.write(differences + row, table + row);
}

} // namespace gr::directloc::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::directloc {

HWY_EXPORT(mix_lanes);

void mix(const Mixtures& mixtures, const float* differences, int rows, float* table) {
    HWY_DYNAMIC_DISPATCH(mix_lanes)(mixtures, differences, rows, table);
}

} // namespace gr::directloc
#endif
