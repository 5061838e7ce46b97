// SPDX-License-Identifier: GPL-3.0-or-later
#include "covariance/window_block_impl.h"
#include "subbands/band_accumulator.h"

#include <gnuradio/directloc/band_covariance.h>

namespace gr::directloc {
namespace {

class BandWindowProcessor : public WindowProcessor {
public:
    explicit BandWindowProcessor(BandSettings settings) : d_settings(std::move(settings)) {}

    void check(const WindowShape& shape) const override {
        d_settings.check_window(shape.snapshots);
    }
    std::string rate_error(double sample_rate) const override {
        return d_settings.rate_error(sample_rate);
    }
    void restart(const WindowShape& shape, double sample_rate) override {
        if (sample_rate != d_sample_rate || shape.remove_mean != d_shape.remove_mean) {
            d_accumulator =
                std::make_unique<BandAccumulator>(d_settings, sample_rate, shape.remove_mean);
        }
        d_accumulator->reset();
        d_shape = shape;
        d_sample_rate = sample_rate;
    }
    int64_t missing() const override { return d_shape.snapshots - d_accumulator->count(); }
    void add(const Sample* const* channels, int64_t first, int64_t count) override {
        d_accumulator->add(channels, first, count);
    }
    WindowResult take(bool averaged) override {
        d_accumulator->set_delay_tracking(!averaged);
        return d_accumulator->take(d_shape.overlap);
    }

private:
    BandSettings d_settings;
    WindowShape d_shape{};
    double d_sample_rate = 0;
    std::unique_ptr<BandAccumulator> d_accumulator;
};

class band_covariance_impl : public band_covariance, public window_block_impl {
public:
    band_covariance_impl(int channels, const BandSettings& bands, const WindowSettings& settings)
        : gr::block("band_covariance", gr::io_signature::make(channels, channels, sizeof(Sample)),
                    gr::io_signature::make(
                        1, 1, bands.bands * channels * channels * int(sizeof(Sample)))),
          window_block_impl(channels, std::make_unique<BandWindowProcessor>(bands), settings) {}
};

} // namespace

band_covariance::sptr band_covariance::make(const std::vector<int>& channels, int64_t snapshots,
                                            int bands, const std::vector<double>& site_delays,
                                            bool remove_offsets, int64_t overlap, double averaging,
                                            bool remove_mean, double sample_rate) {
    const BandSettings settings(channels, bands, site_delays, remove_offsets);
    return gnuradio::make_block_sptr<band_covariance_impl>(
        settings.channels(), settings,
        WindowSettings{{snapshots, overlap, remove_mean}, averaging, sample_rate});
}

} // namespace gr::directloc
