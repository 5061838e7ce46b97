#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: One USRP site
# GNU Radio version: 3.10.5.1

from packaging.version import Version as StrictVersion

if __name__ == '__main__':
    import ctypes
    import sys
    if sys.platform.startswith('linux'):
        try:
            x11 = ctypes.cdll.LoadLibrary('libX11.so')
            x11.XInitThreads()
        except:
            print("Warning: failed to XInitThreads()")

from PyQt5 import Qt
from gnuradio import qtgui
from gnuradio.filter import firdes
import sip
from gnuradio import directloc
from gnuradio.directloc.blocks import companion
from gnuradio import gr
from gnuradio.fft import window
import sys
import signal
from argparse import ArgumentParser
from gnuradio.eng_arg import eng_float, intx
from gnuradio import eng_notation
from gnuradio import uhd
import time
from gnuradio.qtgui import Range, RangeWidget
from PyQt5 import QtCore


def snipfcn_tune_together(self):
    # Channel 0 owns the oscillator, so the others must take its tuning.
    for radio in [self.radio]:
        wanted = self.frequency - self.aside
        first = radio.set_center_freq(wanted, 0)
        pinned = uhd.tune_request(wanted)
        pinned.rf_freq, pinned.dsp_freq = wanted, first.actual_dsp_freq
        pinned.rf_freq_policy = uhd.tune_request.POLICY_MANUAL
        pinned.dsp_freq_policy = uhd.tune_request.POLICY_MANUAL
        for channel in range(1, 4):
            radio.set_center_freq(pinned, channel)
        # Once more at one instant, which starts their digital mixers in phase.
        radio.set_command_time(radio.get_time_now() + uhd.time_spec(0.2))
        for channel in range(4):
            radio.set_center_freq(pinned, channel)
        radio.clear_command_time()
    time.sleep(0.2)


def snippets_main_after_init(tb):
    snipfcn_tune_together(tb)

from gnuradio import qtgui

class site_usrp(gr.top_block, Qt.QWidget):

    def __init__(self):
        gr.top_block.__init__(self, "One USRP site", catch_exceptions=True)
        Qt.QWidget.__init__(self)
        self.setWindowTitle("One USRP site")
        qtgui.util.check_set_qss()
        try:
            self.setWindowIcon(Qt.QIcon.fromTheme('gnuradio-grc'))
        except:
            pass
        self.top_scroll_layout = Qt.QVBoxLayout()
        self.setLayout(self.top_scroll_layout)
        self.top_scroll = Qt.QScrollArea()
        self.top_scroll.setFrameStyle(Qt.QFrame.NoFrame)
        self.top_scroll_layout.addWidget(self.top_scroll)
        self.top_scroll.setWidgetResizable(True)
        self.top_widget = Qt.QWidget()
        self.top_scroll.setWidget(self.top_widget)
        self.top_layout = Qt.QVBoxLayout(self.top_widget)
        self.top_grid_layout = Qt.QGridLayout()
        self.top_layout.addLayout(self.top_grid_layout)

        self.settings = Qt.QSettings("GNU Radio", "site_usrp")

        try:
            if StrictVersion(Qt.qVersion()) < StrictVersion("5.0.0"):
                self.restoreGeometry(self.settings.value("geometry").toByteArray())
            else:
                self.restoreGeometry(self.settings.value("geometry"))
        except:
            pass

        ##################################################
        # Variables
        ##################################################
        self.frequency = frequency = 433.92e6
        self.samp_rate = samp_rate = 1e6
        self.megahertz = megahertz = frequency / 1e6
        self.gain = gain = 30
        self.aside = aside = 100e3

        ##################################################
        # Blocks
        ##################################################

        self._megahertz_range = Range((frequency - aside - 0.38 * samp_rate) / 1e6, (frequency - aside + 0.38 * samp_rate) / 1e6, 0.0125, frequency / 1e6, 200)
        self._megahertz_win = RangeWidget(self._megahertz_range, self.set_megahertz, "Channel (MHz)", "counter", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._megahertz_win, 8, 0, 1, 1)
        for r in range(8, 9):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._gain_range = Range(0, 93, 1, 30, 200)
        self._gain_win = RangeWidget(self._gain_range, self.set_gain, "Gain (dB)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._gain_win, 8, 1, 1, 1)
        for r in range(8, 9):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(1, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.spectrum = qtgui.freq_sink_c(
            1024, #size
            window.WIN_BLACKMAN_hARRIS, #wintype
            (frequency - aside), #fc
            samp_rate, #bw
            "", #name
            1,
            None # parent
        )
        self.spectrum.set_update_time(0.10)
        self.spectrum.set_y_axis((-140), 10)
        self.spectrum.set_y_label('Relative Gain', 'dB')
        self.spectrum.set_trigger_mode(qtgui.TRIG_MODE_FREE, 0.0, 0, "")
        self.spectrum.enable_autoscale(False)
        self.spectrum.enable_grid(False)
        self.spectrum.set_fft_average(0.2)
        self.spectrum.enable_axis_labels(True)
        self.spectrum.enable_control_panel(False)
        self.spectrum.set_fft_window_normalized(False)

        self.spectrum.disable_legend()


        labels = ['', '', '', '', '',
            '', '', '', '', '']
        widths = [1, 1, 1, 1, 1,
            1, 1, 1, 1, 1]
        colors = ["blue", "red", "green", "black", "cyan",
            "magenta", "yellow", "dark red", "dark green", "dark blue"]
        alphas = [1.0, 1.0, 1.0, 1.0, 1.0,
            1.0, 1.0, 1.0, 1.0, 1.0]

        for i in range(1):
            if len(labels[i]) == 0:
                self.spectrum.set_line_label(i, "Data {0}".format(i))
            else:
                self.spectrum.set_line_label(i, labels[i])
            self.spectrum.set_line_width(i, widths[i])
            self.spectrum.set_line_color(i, colors[i])
            self.spectrum.set_line_alpha(i, alphas[i])

        self._spectrum_win = sip.wrapinstance(self.spectrum.qwidget(), Qt.QWidget)
        self.top_grid_layout.addWidget(self._spectrum_win, 0, 0, 8, 3)
        for r in range(0, 8):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 3):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.sender = directloc.site_sender('roof', 4, '127.0.0.1:5570', sync='time', window=0.1, live=True, remove_mean=False, sample_rate=0, keys=companion.find('keys', beside='/srv/examples/hardware'), scan=False, keep=[], skip=[], max_signals=64, gpsd='')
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
        self.channel = directloc.channel_selector(4, samp_rate, 32, frequency=(megahertz * 1e6), offset=0 if (megahertz * 1e6) else (samp_rate / 8), bandwidth=25e3, center_frequency=0)


        ##################################################
        # Connections
        ##################################################
        self.connect((self.channel, 1), (self.sender, 1))
        self.connect((self.channel, 0), (self.sender, 0))
        self.connect((self.channel, 2), (self.sender, 2))
        self.connect((self.channel, 3), (self.sender, 3))
        self.connect((self.radio, 0), (self.channel, 0))
        self.connect((self.radio, 3), (self.channel, 3))
        self.connect((self.radio, 2), (self.channel, 2))
        self.connect((self.radio, 1), (self.channel, 1))
        self.connect((self.radio, 0), (self.spectrum, 0))


    def closeEvent(self, event):
        self.settings = Qt.QSettings("GNU Radio", "site_usrp")
        self.settings.setValue("geometry", self.saveGeometry())
        self.stop()
        self.wait()

        event.accept()

    def get_frequency(self):
        return self.frequency

    def set_frequency(self, frequency):
        self.frequency = frequency
        self.radio.set_center_freq(self.frequency - self.aside, 0)
        self.radio.set_center_freq(self.frequency - self.aside, 1)
        self.radio.set_center_freq(self.frequency - self.aside, 2)
        self.radio.set_center_freq(self.frequency - self.aside, 3)
        self.set_megahertz(self.frequency / 1e6)
        self.spectrum.set_frequency_range((self.frequency - self.aside), self.samp_rate)

    def get_samp_rate(self):
        return self.samp_rate

    def set_samp_rate(self, samp_rate):
        self.samp_rate = samp_rate
        self.radio.set_samp_rate(self.samp_rate)
        self.channel.set_offset((self.samp_rate / 8))
        self.spectrum.set_frequency_range((self.frequency - self.aside), self.samp_rate)

    def get_megahertz(self):
        return self.megahertz

    def set_megahertz(self, megahertz):
        self.megahertz = megahertz
        self.channel.set_frequency((self.megahertz * 1e6))

    def get_gain(self):
        return self.gain

    def set_gain(self, gain):
        self.gain = gain
        self.radio.set_gain(self.gain, 0)
        self.radio.set_gain(self.gain, 1)
        self.radio.set_gain(self.gain, 2)
        self.radio.set_gain(self.gain, 3)

    def get_aside(self):
        return self.aside

    def set_aside(self, aside):
        self.aside = aside
        self.radio.set_center_freq(self.frequency - self.aside, 0)
        self.radio.set_center_freq(self.frequency - self.aside, 1)
        self.radio.set_center_freq(self.frequency - self.aside, 2)
        self.radio.set_center_freq(self.frequency - self.aside, 3)
        self.spectrum.set_frequency_range((self.frequency - self.aside), self.samp_rate)




def main(top_block_cls=site_usrp, options=None):

    if StrictVersion("4.5.0") <= StrictVersion(Qt.qVersion()) < StrictVersion("5.0.0"):
        style = gr.prefs().get_string('qtgui', 'style', 'raster')
        Qt.QApplication.setGraphicsSystem(style)
    qapp = Qt.QApplication(sys.argv)

    tb = top_block_cls()
    snippets_main_after_init(tb)
    tb.start()

    tb.show()

    def sig_handler(sig=None, frame=None):
        tb.stop()
        tb.wait()

        Qt.QApplication.quit()

    signal.signal(signal.SIGINT, sig_handler)
    signal.signal(signal.SIGTERM, sig_handler)

    timer = Qt.QTimer()
    timer.start(500)
    timer.timeout.connect(lambda: None)

    qapp.exec_()

if __name__ == '__main__':
    main()
