// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/clipping_meter.h"
#include "covariance/running_average.h"
#include "streams/batching.h"
#include "streams/log_limiter.h"
#include "streams/tags.h"

#include <gnuradio/directloc/window_block.h>

#include <atomic>
#include <mutex>

namespace gr::directloc {

/// The settings that a covariance block's user can change while it runs.
struct WindowSettings {
    WindowShape shape;
    double averaging;
    double sample_rate;
};

/// The GNU Radio side of the covariance blocks. It feeds a `WindowProcessor` from the inputs,
/// restarts it at each gap or retune that the tags show, and tags its results.
class window_block_impl : virtual public window_block {
public:
    void set_window(int64_t snapshots, int64_t overlap) override;
    void set_snapshots(int64_t snapshots) override;
    void set_overlap(int64_t overlap) override;
    void set_averaging(double averaging) override;
    void set_remove_mean(bool remove_mean) override;
    void set_sample_rate(double sample_rate) override;
    void set_default_sample_rate(double sample_rate) override;
    uint64_t dropped() const override { return d_dropped; }

    void forecast(int noutput_items, gr_vector_int& required) override;
    int general_work(int noutput_items, gr_vector_int& ninput_items,
                     gr_vector_const_void_star& input_items,
                     gr_vector_void_star& output_items) override;

protected:
    window_block_impl(int channels, std::unique_ptr<WindowProcessor> windows,
                      const WindowSettings& settings);

private:
    struct PortTag {
        int port;
        gr::tag_t tag;
    };

    template <typename Change>
    void change_settings(const Change& change);
    void adopt_settings();
    std::vector<PortTag> tags_within(int count);
    double rate() const;
    void restart();
    std::string input_error() const;
    void note_discontinuity(uint64_t offset);
    void emit(Sample* vector, uint64_t item, uint64_t window_end);

    std::mutex d_mutex;
    WindowSettings d_wanted; // written by the setters, under the mutex
    WindowSettings d_settings;
    std::unique_ptr<WindowProcessor> d_processor;
    RunningAverage d_average;
    ClippingMeter d_clipping;
    Batching d_batching{*this};
    std::vector<TagReader> d_readers;
    std::vector<const Sample*> d_inputs;
    uint64_t d_position = 0;   // where the inputs stood when the last call ended
    int64_t d_unused = 0;      // samples taken in since the last window
    std::string d_input_error; // why no window can be made of the present samples
    std::string d_logged_error;
    std::atomic<double> d_default_rate = 0;
    std::atomic<uint64_t> d_dropped = 0;
    LogLimiter d_discontinuity_log;
    LogLimiter d_error_log;
};

} // namespace gr::directloc
