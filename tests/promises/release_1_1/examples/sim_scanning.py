#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: Every signal in the band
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
from gnuradio import analog
from gnuradio import blocks
from gnuradio import directloc
from gnuradio.directloc.blocks import companion
from gnuradio import gr
from gnuradio.fft import window
import sys
import signal
from argparse import ArgumentParser
from gnuradio.eng_arg import eng_float, intx
from gnuradio import eng_notation
from gnuradio.qtgui import Range, RangeWidget
from PyQt5 import QtCore



from gnuradio import qtgui

class sim_scanning(gr.top_block, Qt.QWidget):

    def __init__(self):
        gr.top_block.__init__(self, "Every signal in the band", catch_exceptions=True)
        Qt.QWidget.__init__(self)
        self.setWindowTitle("Every signal in the band")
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

        self.settings = Qt.QSettings("GNU Radio", "sim_scanning")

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
        self.snr_db = snr_db = 20
        self.scenario = scenario = 'four_sites.yaml'
        self.samp_rate = samp_rate = 96e3
        self.north = north = -71
        self.east = east = 113

        ##################################################
        # Blocks
        ##################################################

        self._snr_db_range = Range(-30, 50, 1, 20, 200)
        self._snr_db_win = RangeWidget(self._snr_db_range, self.set_snr_db, "Voice SNR (dB)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._snr_db_win, 29, 0, 1, 2)
        for r in range(29, 30):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._north_range = Range(-450, 450, 1, -71, 200)
        self._north_win = RangeWidget(self._north_range, self.set_north, "North (m)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._north_win, 28, 1, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(1, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._east_range = Range(-450, 450, 1, 113, 200)
        self._east_win = RangeWidget(self._east_range, self.set_east, "East (m)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._east_win, 28, 0, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.waterfall = qtgui.waterfall_sink_c(
            512, #size
            window.WIN_BLACKMAN_hARRIS, #wintype
            433.92e6, #fc
            samp_rate, #bw
            "", #name
            1, #number of inputs
            None # parent
        )
        self.waterfall.set_update_time(0.02)
        self.waterfall.enable_grid(False)
        self.waterfall.enable_axis_labels(True)

        self.waterfall.disable_legend()


        labels = ['', '', '', '', '',
                  '', '', '', '', '']
        colors = [0, 0, 0, 0, 0,
                  0, 0, 0, 0, 0]
        alphas = [1.0, 1.0, 1.0, 1.0, 1.0,
                  1.0, 1.0, 1.0, 1.0, 1.0]

        for i in range(1):
            if len(labels[i]) == 0:
                self.waterfall.set_line_label(i, "Data {0}".format(i))
            else:
                self.waterfall.set_line_label(i, labels[i])
            self.waterfall.set_color_map(i, colors[i])
            self.waterfall.set_line_alpha(i, alphas[i])

        self.waterfall.set_intensity_range(-40, 20)

        self._waterfall_win = sip.wrapinstance(self.waterfall.qwidget(), Qt.QWidget)

        self.top_grid_layout.addWidget(self._waterfall_win, 20, 0, 8, 2)
        for r in range(20, 28):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.voice = analog.frequency_modulator_fc((6.2832 / samp_rate))
        self.tone = analog.sig_source_c(samp_rate, analog.GR_COS_WAVE, (-32e3), 1, 0, 0)
        self.throttle = blocks.throttle(gr.sizeof_gr_complex*1, samp_rate,True)
        self.speech = analog.sig_source_f(samp_rate, analog.GR_COS_WAVE, 700, 2500, 25e3, 0)
        self.scanner = directloc.scanner(
            companion.find(scenario, beside='/srv/examples'),
            method='ml',
            sources=1,
            coherent=False,
            window=0.1,
            keep=[],
            skip=[],
            max_signals=64,
            memory=0,
            loading=0,
            frequency=0,
            sample_rate=0)
        self.map_view = directloc.map_sink(companion.find(scenario, beside='/srv/examples'), trail=50)
        self.top_grid_layout.addWidget(self.map_view.widget(), 0, 0, 20, 2)
        for r in range(0, 20):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.keying = blocks.vector_source_c([1] * int(0.02 * samp_rate) + [0] * int(0.48 * samp_rate), True, 1, [])
        self.channel = directloc.array_channel(companion.find(scenario, beside='/srv/examples'), positions=[(east, north), (-240, 40), (300, 220)], snr_db=[snr_db, -10, 0], site_phases=[], noise=True, sample_rate=samp_rate, seed=0, environment=None, channel_gain_error_db=None, channel_phase_error=None, coupling=None, echo_db=None, blocked_share=None, walls=None, change_every=None, change_every_samples=None)
        self.carrier = analog.sig_source_c(samp_rate, analog.GR_COS_WAVE, (-12e3), 1, 0, 0)
        self.burst = blocks.multiply_vcc(1)


        ##################################################
        # Connections
        ##################################################
        self.msg_connect((self.channel, 'truth'), (self.map_view, 'truth'))
        self.msg_connect((self.scanner, 'fixes'), (self.map_view, 'fixes'))
        self.connect((self.burst, 0), (self.channel, 2))
        self.connect((self.carrier, 0), (self.channel, 1))
        self.connect((self.channel, 2), (self.scanner, 2))
        self.connect((self.channel, 17), (self.scanner, 17))
        self.connect((self.channel, 4), (self.scanner, 4))
        self.connect((self.channel, 0), (self.scanner, 0))
        self.connect((self.channel, 9), (self.scanner, 9))
        self.connect((self.channel, 12), (self.scanner, 12))
        self.connect((self.channel, 10), (self.scanner, 10))
        self.connect((self.channel, 3), (self.scanner, 3))
        self.connect((self.channel, 6), (self.scanner, 6))
        self.connect((self.channel, 1), (self.scanner, 1))
        self.connect((self.channel, 18), (self.scanner, 18))
        self.connect((self.channel, 8), (self.scanner, 8))
        self.connect((self.channel, 15), (self.scanner, 15))
        self.connect((self.channel, 7), (self.scanner, 7))
        self.connect((self.channel, 13), (self.scanner, 13))
        self.connect((self.channel, 16), (self.scanner, 16))
        self.connect((self.channel, 5), (self.scanner, 5))
        self.connect((self.channel, 14), (self.scanner, 14))
        self.connect((self.channel, 11), (self.scanner, 11))
        self.connect((self.channel, 19), (self.scanner, 19))
        self.connect((self.channel, 0), (self.waterfall, 0))
        self.connect((self.keying, 0), (self.burst, 1))
        self.connect((self.speech, 0), (self.voice, 0))
        self.connect((self.throttle, 0), (self.channel, 0))
        self.connect((self.tone, 0), (self.burst, 0))
        self.connect((self.voice, 0), (self.throttle, 0))


    def closeEvent(self, event):
        self.settings = Qt.QSettings("GNU Radio", "sim_scanning")
        self.settings.setValue("geometry", self.saveGeometry())
        self.stop()
        self.wait()

        event.accept()

    def get_snr_db(self):
        return self.snr_db

    def set_snr_db(self, snr_db):
        self.snr_db = snr_db
        self.channel.set_snr_db([self.snr_db, -10, 0])

    def get_scenario(self):
        return self.scenario

    def set_scenario(self, scenario):
        self.scenario = scenario

    def get_samp_rate(self):
        return self.samp_rate

    def set_samp_rate(self, samp_rate):
        self.samp_rate = samp_rate
        self.throttle.set_sample_rate(self.samp_rate)
        self.speech.set_sampling_freq(self.samp_rate)
        self.voice.set_sensitivity((6.2832 / self.samp_rate))
        self.carrier.set_sampling_freq(self.samp_rate)
        self.tone.set_sampling_freq(self.samp_rate)
        self.keying.set_data([1] * int(0.02 * self.samp_rate) + [0] * int(0.48 * self.samp_rate), [])
        self.waterfall.set_frequency_range(433.92e6, self.samp_rate)

    def get_north(self):
        return self.north

    def set_north(self, north):
        self.north = north
        self.channel.set_positions([(self.east, self.north), (-240, 40), (300, 220)])

    def get_east(self):
        return self.east

    def set_east(self, east):
        self.east = east
        self.channel.set_positions([(self.east, self.north), (-240, 40), (300, 220)])




def main(top_block_cls=sim_scanning, options=None):

    if StrictVersion("4.5.0") <= StrictVersion(Qt.qVersion()) < StrictVersion("5.0.0"):
        style = gr.prefs().get_string('qtgui', 'style', 'raster')
        Qt.QApplication.setGraphicsSystem(style)
    qapp = Qt.QApplication(sys.argv)

    tb = top_block_cls()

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
