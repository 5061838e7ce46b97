// SPDX-License-Identifier: GPL-3.0-or-later
#include "covariance/sliding_covariance.h"
#include "covariance/window_block_impl.h"

#include <gnuradio/directloc/covariance.h>

namespace gr::directloc {
namespace {

class covariance_impl : public covariance, public window_block_impl {
public:
    covariance_impl(int channels, const WindowSettings& settings)
        : gr::block("covariance", gr::io_signature::make(channels, channels, sizeof(Sample)),
                    gr::io_signature::make(1, 1, channels * channels * int(sizeof(Sample)))),
          window_block_impl(channels, std::make_unique<SlidingCovariance>(channels), settings) {}
};

} // namespace

covariance::sptr covariance::make(int channels, int64_t snapshots, int64_t overlap,
                                  double averaging, bool remove_mean, double sample_rate) {
    return gnuradio::make_block_sptr<covariance_impl>(
        checked_channels(channels),
        WindowSettings{{snapshots, overlap, remove_mean}, averaging, sample_rate});
}

} // namespace gr::directloc
