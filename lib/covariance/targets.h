// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The kernels keep arrays of vectors, which scalable vectors cannot form; SVE processors run NEON.
#ifndef HWY_DISABLED_TARGETS
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#endif

#include <cstdint>
#include <map>
#include <string>

namespace gr::directloc {

/// The registry of one struct of kernels for each Highway target, which is an instruction set. It
/// is sorted best first, since Highway gives better targets lower numbers.
///
/// Highway's own dispatch makes one choice for the whole process. A registry lets each caller
/// choose, which is how the tests reach every instruction set.
template <typename Kernels>
std::map<int64_t, const Kernels*>& compiled() {
    static std::map<int64_t, const Kernels*> by_target;
    return by_target;
}

/// The target of one of `instruction_sets()`, or of the best if the name is empty.
int64_t target_named(const std::string& instruction_set);

} // namespace gr::directloc
