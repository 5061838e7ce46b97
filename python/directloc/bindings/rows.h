// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/kernels.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

#include <vector>

namespace gr::directloc {

namespace py = pybind11;

using Samples = py::array_t<Sample, py::array::forcecast>;

/// Pointers to the rows of a (channels, n) array, which is copied only if a row is not contiguous.
class __attribute__((visibility("hidden"))) Rows {
public:
    Rows(const Samples& samples, py::ssize_t channels) : d_samples(samples) {
        if (samples.ndim() != 2 || samples.shape(0) != channels) {
            throw py::value_error(py::str("samples must have the shape ({}, n), not {}")
                                      .format(channels, samples.attr("shape")));
        }
        if (samples.strides(1) != py::ssize_t(sizeof(Sample))) {
            d_samples = py::array_t<Sample, py::array::c_style>(samples);
        }
        for (py::ssize_t channel = 0; channel < channels && count() > 0; ++channel) {
            d_rows.push_back(d_samples.data(channel, 0));
        }
    }

    const Sample* const* data() const { return d_rows.data(); }
    int64_t count() const { return d_samples.shape()[1]; }

private:
    Samples d_samples;
    std::vector<const Sample*> d_rows;
};

} // namespace gr::directloc
