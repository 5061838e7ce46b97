// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "channels/filter_kernels.h"

#include <gnuradio/directloc/api.h>
#include <gnuradio/types.h>
#include <volk/volk_alloc.hh>

#include <string>
#include <vector>

namespace gr::directloc {

//! A tuned, decimating filter that serves any number of channels with one oscillator.
//! Frequencies are in cycles an input sample.
class DIRECTLOC_API channel_filter {
public:
    //! The response falls from flat to -60 dB over this share of the bandwidth.
    static constexpr double transition = 0.25;

    channel_filter(double bandwidth, int decimation, const std::string& instruction_set = "");

    //! Tunes to `offset` from the next output on, with no jump in the oscillator's phase.
    void tune(double offset);

    //! Output n is centred on input n * decimation + delay(), and reads delay() to each side.
    //! Each call goes on where the last ended: its inputs start count * decimation later.
    void apply(const gr_vector_const_void_star& inputs, const gr_vector_void_star& outputs,
               int first, int count);

    int delay() const { return d_delay; }
    int64_t inputs_for(int64_t outputs) const {
        return (outputs - 1) * d_decimation + 2 * int64_t(d_delay) + 1;
    }
    //! The sum over all lags of the squared correlation of white noise at the output.
    double oversampling() const { return d_oversampling; }
    //! The taps of the one filter that the stages amount to.
    std::vector<double> response() const;

private:
    struct stage {
        stage(const std::vector<float>& taps, int decimation);

        int decimation;
        int length;
        volk::vector<float> doubled_taps;
    };

    //! The samples of one channel that a stage has been given and still needs.
    struct stage_buffer {
        gr_complex* extend(int count);

        volk::vector<gr_complex> samples;
        int held = 0;
    };

    void mix(const gr_complex* inputs, int count, std::complex<double>& oscillator,
             gr_complex* outputs) const;
    // Runs one channel's stages on their buffers; on all that they hold if `flush`. Returns the end
    // of the outputs.
    gr_complex* decimate(std::vector<stage_buffer>& buffers, bool flush, gr_complex* outputs) const;

    const filter_kernels& d_kernels;
    int d_decimation;
    // The stages: a short anti-alias filter, if it saves work, and then the sharp channel filter.
    std::vector<stage> d_stages;
    int d_delay;
    double d_oversampling;

    //! The oscillator's phase step for each input sample, and its phase at the centre of the next
    //! output, in radians.
    double d_step = 0;
    double d_phase = 0;
    // A table of the oscillator's first samples, each stored twice, and its rotation over the
    // table's whole length.
    volk::vector<float> d_cosines, d_sines;
    std::complex<double> d_table_rotation;
    //! The buffer of each channel and stage. The list is empty after a retune.
    std::vector<std::vector<stage_buffer>> d_buffers;
};

} // namespace gr::directloc
