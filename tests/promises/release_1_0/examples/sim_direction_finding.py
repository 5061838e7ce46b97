#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: Direction finding with one site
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

from gnuradio import analog
from gnuradio import blocks
from gnuradio import channels
from gnuradio.filter import firdes
from gnuradio import directloc
from gnuradio.directloc.blocks import companion
from gnuradio import gr
from gnuradio.fft import window
import sys
import signal
from PyQt5 import Qt
from argparse import ArgumentParser
from gnuradio.eng_arg import eng_float, intx
from gnuradio import eng_notation
from gnuradio.qtgui import Range, RangeWidget
from PyQt5 import QtCore



from gnuradio import qtgui

class sim_direction_finding(gr.top_block, Qt.QWidget):

    def __init__(self):
        gr.top_block.__init__(self, "Direction finding with one site", catch_exceptions=True)
        Qt.QWidget.__init__(self)
        self.setWindowTitle("Direction finding with one site")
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

        self.settings = Qt.QSettings("GNU Radio", "sim_direction_finding")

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
        self.snr_db = snr_db = -5
        self.site_phase = site_phase = 0
        self.scenario = scenario = 'one_site.yaml'
        self.samp_rate = samp_rate = 10e3
        self.azimuth = azimuth = 65

        ##################################################
        # Blocks
        ##################################################

        self._snr_db_range = Range(-30, 30, 1, -5, 200)
        self._snr_db_win = RangeWidget(self._snr_db_range, self.set_snr_db, "SNR (dB)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._snr_db_win, 20, 1, 1, 1)
        for r in range(20, 21):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(1, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._site_phase_range = Range(-180, 180, 1, 0, 200)
        self._site_phase_win = RangeWidget(self._site_phase_range, self.set_site_phase, "Site phase (°)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._site_phase_win, 21, 0, 1, 1)
        for r in range(21, 22):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._azimuth_range = Range(0, 360, 1, 65, 200)
        self._azimuth_win = RangeWidget(self._azimuth_range, self.set_azimuth, "Azimuth (°)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._azimuth_win, 20, 0, 1, 1)
        for r in range(20, 21):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.throttle = blocks.throttle(gr.sizeof_gr_complex*1, samp_rate,True)
        self.throttle.set_max_output_buffer(1024)
        self.signal_0 = analog.noise_source_c(analog.GR_GAUSSIAN, 1, 1)
        self.receiver_4 = channels.channel_model(
            noise_voltage=1,
            frequency_offset=0,
            epsilon=1.0,
            taps=[1],
            noise_seed=15,
            block_tags=False)
        self.receiver_3 = channels.channel_model(
            noise_voltage=1,
            frequency_offset=0,
            epsilon=1.0,
            taps=[1],
            noise_seed=14,
            block_tags=False)
        self.receiver_2 = channels.channel_model(
            noise_voltage=1,
            frequency_offset=0,
            epsilon=1.0,
            taps=[1],
            noise_seed=13,
            block_tags=False)
        self.receiver_1 = channels.channel_model(
            noise_voltage=1,
            frequency_offset=0,
            epsilon=1.0,
            taps=[1],
            noise_seed=12,
            block_tags=False)
        self.receiver_0 = channels.channel_model(
            noise_voltage=1,
            frequency_offset=0,
            epsilon=1.0,
            taps=[1],
            noise_seed=11,
            block_tags=False)
        self.map_view = directloc.map_sink(companion.find(scenario, beside='/srv/examples'), trail=50)
        self.top_grid_layout.addWidget(self.map_view.widget(), 0, 0, 20, 2)
        for r in range(0, 20):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.locator = directloc.direct_locator(
            companion.find(scenario, beside='/srv/examples'),
            method='ml',
            sources=1,
            coherent=False,
            snapshots=2048,
            bands=1,
            frequency=0,
            live=True,
            sync='',
            loading=0,
            sample_rate=0,
            overlap=0,
            averaging=0,
            remove_mean=False)
        self.channel = directloc.array_channel(companion.find(scenario, beside='/srv/examples'), positions=[azimuth], snr_db=snr_db, site_phases=[site_phase], noise=False, sample_rate=samp_rate, seed=0)


        ##################################################
        # Connections
        ##################################################
        self.msg_connect((self.channel, 'truth'), (self.map_view, 'truth'))
        self.msg_connect((self.locator, 'fixes'), (self.map_view, 'fixes'))
        self.msg_connect((self.locator, 'surface'), (self.map_view, 'surface'))
        self.connect((self.channel, 0), (self.receiver_0, 0))
        self.connect((self.channel, 1), (self.receiver_1, 0))
        self.connect((self.channel, 2), (self.receiver_2, 0))
        self.connect((self.channel, 3), (self.receiver_3, 0))
        self.connect((self.channel, 4), (self.receiver_4, 0))
        self.connect((self.receiver_0, 0), (self.locator, 0))
        self.connect((self.receiver_1, 0), (self.locator, 1))
        self.connect((self.receiver_2, 0), (self.locator, 2))
        self.connect((self.receiver_3, 0), (self.locator, 3))
        self.connect((self.receiver_4, 0), (self.locator, 4))
        self.connect((self.signal_0, 0), (self.throttle, 0))
        self.connect((self.throttle, 0), (self.channel, 0))


    def closeEvent(self, event):
        self.settings = Qt.QSettings("GNU Radio", "sim_direction_finding")
        self.settings.setValue("geometry", self.saveGeometry())
        self.stop()
        self.wait()

        event.accept()

    def get_snr_db(self):
        return self.snr_db

    def set_snr_db(self, snr_db):
        self.snr_db = snr_db
        self.channel.set_snr_db(self.snr_db)

    def get_site_phase(self):
        return self.site_phase

    def set_site_phase(self, site_phase):
        self.site_phase = site_phase
        self.channel.set_site_phases([self.site_phase])

    def get_scenario(self):
        return self.scenario

    def set_scenario(self, scenario):
        self.scenario = scenario

    def get_samp_rate(self):
        return self.samp_rate

    def set_samp_rate(self, samp_rate):
        self.samp_rate = samp_rate
        self.throttle.set_sample_rate(self.samp_rate)

    def get_azimuth(self):
        return self.azimuth

    def set_azimuth(self, azimuth):
        self.azimuth = azimuth
        self.channel.set_positions([self.azimuth])




def main(top_block_cls=sim_direction_finding, options=None):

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
