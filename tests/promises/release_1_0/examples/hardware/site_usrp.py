#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: One USRP site
# GNU Radio version: 3.10.5.1

from gnuradio import directloc
from gnuradio import gr
from gnuradio.filter import firdes
from gnuradio.fft import window
import sys
import signal
from argparse import ArgumentParser
from gnuradio.eng_arg import eng_float, intx
from gnuradio import eng_notation
from gnuradio import uhd
import time




class site_usrp(gr.top_block):

    def __init__(self):
        gr.top_block.__init__(self, "One USRP site", catch_exceptions=True)

        ##################################################
        # Variables
        ##################################################
        self.samp_rate = samp_rate = 1e6
        self.gain = gain = 30
        self.frequency = frequency = 433.92e6
        self.aside = aside = 100e3

        ##################################################
        # Blocks
        ##################################################

        self.sender = directloc.site_sender('roof', 4, '127.0.0.1:5570', sync='time', window=0.1, live=True, remove_mean=False, sample_rate=0)
        self.radio = uhd.usrp_source(
            ",".join(("addr=radio.invalid", '')),
            uhd.stream_args(
                cpu_format="fc32",
                args='',
                channels=list(range(0,4)),
            ),
        )
        self.radio.set_clock_source('gpsdo', 0)
        self.radio.set_time_source('gpsdo', 0)
        self.radio.set_subdev_spec("A:0 A:1 B:0 B:1", 0)
        self.radio.set_samp_rate(samp_rate)
        # Set the time to GPS time on next PPS
        # get_mboard_sensor("gps_time") returns just after the PPS edge,
        # thus add one second and set the time on the next PPS
        self.radio.set_time_next_pps(uhd.time_spec(self.radio.get_mboard_sensor("gps_time").to_int() + 1.0))
        # Sleep 1 second to ensure next PPS has come
        time.sleep(1)

        self.radio.set_center_freq(frequency - aside, 0)
        self.radio.set_antenna("RX1", 0)
        self.radio.set_gain(gain, 0)

        self.radio.set_lo_source('internal', uhd.ALL_LOS, 0)
        self.radio.set_lo_export_enabled(True, uhd.ALL_LOS, 0)
        self.radio.set_center_freq(frequency - aside, 1)
        self.radio.set_antenna("RX2", 1)
        self.radio.set_gain(gain, 1)

        self.radio.set_lo_source('companion', uhd.ALL_LOS, 1)
        self.radio.set_lo_export_enabled(False, uhd.ALL_LOS, 1)
        self.radio.set_center_freq(frequency - aside, 2)
        self.radio.set_antenna("RX1", 2)
        self.radio.set_gain(gain, 2)

        self.radio.set_lo_source('external', uhd.ALL_LOS, 2)
        self.radio.set_lo_export_enabled(False, uhd.ALL_LOS, 2)
        self.radio.set_center_freq(frequency - aside, 3)
        self.radio.set_antenna("RX2", 3)
        self.radio.set_gain(gain, 3)

        self.radio.set_lo_source('external', uhd.ALL_LOS, 3)
        self.radio.set_lo_export_enabled(False, uhd.ALL_LOS, 3)
        self.channel = directloc.channel_selector(4, samp_rate, 32, frequency=frequency, offset=0 if frequency else (samp_rate / 8), bandwidth=25e3, center_frequency=0)


        ##################################################
        # Connections
        ##################################################
        self.connect((self.channel, 0), (self.sender, 0))
        self.connect((self.channel, 2), (self.sender, 2))
        self.connect((self.channel, 1), (self.sender, 1))
        self.connect((self.channel, 3), (self.sender, 3))
        self.connect((self.radio, 2), (self.channel, 2))
        self.connect((self.radio, 0), (self.channel, 0))
        self.connect((self.radio, 1), (self.channel, 1))
        self.connect((self.radio, 3), (self.channel, 3))


    def get_samp_rate(self):
        return self.samp_rate

    def set_samp_rate(self, samp_rate):
        self.samp_rate = samp_rate
        self.radio.set_samp_rate(self.samp_rate)
        self.channel.set_offset((self.samp_rate / 8))

    def get_gain(self):
        return self.gain

    def set_gain(self, gain):
        self.gain = gain
        self.radio.set_gain(self.gain, 0)
        self.radio.set_gain(self.gain, 1)
        self.radio.set_gain(self.gain, 2)
        self.radio.set_gain(self.gain, 3)

    def get_frequency(self):
        return self.frequency

    def set_frequency(self, frequency):
        self.frequency = frequency
        self.radio.set_center_freq(self.frequency - self.aside, 0)
        self.radio.set_center_freq(self.frequency - self.aside, 1)
        self.radio.set_center_freq(self.frequency - self.aside, 2)
        self.radio.set_center_freq(self.frequency - self.aside, 3)
        self.channel.set_frequency(self.frequency)

    def get_aside(self):
        return self.aside

    def set_aside(self, aside):
        self.aside = aside
        self.radio.set_center_freq(self.frequency - self.aside, 0)
        self.radio.set_center_freq(self.frequency - self.aside, 1)
        self.radio.set_center_freq(self.frequency - self.aside, 2)
        self.radio.set_center_freq(self.frequency - self.aside, 3)




def main(top_block_cls=site_usrp, options=None):
    tb = top_block_cls()

    def sig_handler(sig=None, frame=None):
        tb.stop()
        tb.wait()

        sys.exit(0)

    signal.signal(signal.SIGINT, sig_handler)
    signal.signal(signal.SIGTERM, sig_handler)

    tb.start()

    tb.wait()


if __name__ == '__main__':
    main()
