// SPDX-License-Identifier: GPL-3.0-or-later
// The likelihood of many places at once, with one place in each vector lane.
#pragma once

#include <array>
#include <vector>

namespace gr::directloc {

/// One site's likelihood of a direction, in each state that the sites may share.
struct SiteMixture {
    /// The level part of a lobe's direction: its unit vector and its length.
    struct Centre {
        float east, north, level;
    };
    /// 2^(height + pull . z - z . form z) at the `offset` z from a centre, whose axes are outwards,
    /// clockwise and up.
    struct GaussianTerm {
        int centre, level;
        float height;
        std::array<float, 3> pull;
        /// The coefficients of xx, xy, xz, yy, yz and zz.
        std::array<float, 6> form;
    };

    std::vector<Centre> centres;
    /// As many for each turn, one turn after the other.
    std::vector<GaussianTerm> bells;
    int levels = 0;
    /// For each environment: the chance of each level.
    std::vector<float> chances;
    /// For each environment: what is added for a site that tells no direction, and the part of
    /// that which is for a misaligned one.
    std::vector<float> flat, misaligned;
};

/// A state is a turn and an environment, with the environment running fastest.
struct Mixtures {
    std::vector<SiteMixture> sites;
    int environments = 0;
    /// Square radians.
    std::vector<float> turn_variances;
    std::vector<float> state_chances;
};

/// The columns that `mix` writes. The likelihood is mantissa 2^exponent, and the rest are means
/// over the states: of the first state, of the turn's variance, and of there being a turn.
enum MixColumn { mantissa, exponent, first_state, turn_variance, is_turned, fixed_columns };
/// Then comes the chance of each environment, and then two for each site: that it tells no
/// direction, and that it is misaligned.
inline int flat_column(const Mixtures& mixtures, int site) {
    return fixed_columns + mixtures.environments + 2 * site;
}

/// The rows of both tables are places, and their number is a multiple of this.
constexpr int mixed_together = 16;

/// `differences` has three columns for each centre of each site: a place's direction less its own.
void mix(const Mixtures& mixtures, const float* differences, int rows, float* table);

} // namespace gr::directloc
