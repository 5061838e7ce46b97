// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/directloc/api.h>

namespace gr::directloc {

// Tunes, filters and decimates all channels alike, so that their relative phases are kept, and tags
// them with their new time, rate and frequency.
class DIRECTLOC_API channel_selector : virtual public gr::block {
public:
    using sptr = std::shared_ptr<channel_selector>;

    /*!
     * \param sample_rate of the inputs in Hz
     * \param frequency Hz of the wanted channel, followed when the radio retunes; 0 to use offset
     * \param offset Hz from the inputs' centre to the wanted channel
     * \param bandwidth Hz between the -6 dB points; 0 for 80% of the output rate
     * \param center_frequency Hz of the inputs' centre, for streams with no rx_freq tag; 0 if
     * unknown
     */
    static sptr make(int channels, double sample_rate, int decimation, double frequency = 0,
                     double offset = 0, double bandwidth = 0, double center_frequency = 0);

    virtual void set_frequency(double frequency) = 0;
    virtual void set_offset(double offset) = 0;
    //! A new value holds until the next rx_freq tag, as some radios do not tag a retune.
    virtual void set_center_frequency(double center_frequency) = 0;
    //! The number of output samples for each independent snapshot, if the input is white noise.
    virtual double oversampling() const = 0;
};

} // namespace gr::directloc
