#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: Single antennas: a place from delays alone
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

class sim_single_antennas(gr.top_block, Qt.QWidget):

    def __init__(self):
        gr.top_block.__init__(self, "Single antennas: a place from delays alone", catch_exceptions=True)
        Qt.QWidget.__init__(self)
        self.setWindowTitle("Single antennas: a place from delays alone")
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

        self.settings = Qt.QSettings("GNU Radio", "sim_single_antennas")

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
        self.snr_db = snr_db = 0
        self.site_phase = site_phase = 0
        self.scenario = scenario = 'single_antennas.yaml'
        self.samp_rate = samp_rate = 2.4e6
        self.north = north = -71
        self.east = east = 113

        ##################################################
        # Blocks
        ##################################################

        self._snr_db_range = Range(-30, 30, 1, 0, 200)
        self._snr_db_win = RangeWidget(self._snr_db_range, self.set_snr_db, "SNR (dB)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._snr_db_win, 21, 0, 1, 1)
        for r in range(21, 22):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._site_phase_range = Range(-180, 180, 1, 0, 200)
        self._site_phase_win = RangeWidget(self._site_phase_range, self.set_site_phase, "Site phase (°)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._site_phase_win, 21, 1, 1, 1)
        for r in range(21, 22):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(1, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._north_range = Range(-450, 450, 1, -71, 200)
        self._north_win = RangeWidget(self._north_range, self.set_north, "North (m)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._north_win, 20, 1, 1, 1)
        for r in range(20, 21):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(1, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._east_range = Range(-450, 450, 1, 113, 200)
        self._east_win = RangeWidget(self._east_range, self.set_east, "East (m)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._east_win, 20, 0, 1, 1)
        for r in range(20, 21):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.throttle = blocks.throttle(gr.sizeof_gr_complex*1, 40e3,True)
        self.throttle.set_max_output_buffer(1024)
        self.signal_0 = analog.noise_source_c(analog.GR_GAUSSIAN, 1, 1)
        self.path_0 = channels.channel_model(
            noise_voltage=0,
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
            snapshots=8192,
            bands='auto',
            frequency=0,
            live=True,
            memory=0,
            sync='',
            loading=0,
            sample_rate=0,
            overlap=0,
            averaging=0,
            remove_mean=False)
        self.channel = directloc.array_channel(companion.find(scenario, beside='/srv/examples'), positions=[(east, north)], snr_db=snr_db, site_phases=[site_phase], noise=True, sample_rate=samp_rate, seed=0, environment=None, channel_gain_error_db=None, channel_phase_error=None, coupling=None, echo_db=None, blocked_share=None, walls=None, change_every=None, change_every_samples=None)


        ##################################################
        # Connections
        ##################################################
        self.msg_connect((self.channel, 'truth'), (self.map_view, 'truth'))
        self.msg_connect((self.locator, 'fixes'), (self.map_view, 'fixes'))
        self.msg_connect((self.locator, 'surface'), (self.map_view, 'surface'))
        self.connect((self.channel, 3), (self.locator, 3))
        self.connect((self.channel, 1), (self.locator, 1))
        self.connect((self.channel, 2), (self.locator, 2))
        self.connect((self.channel, 0), (self.locator, 0))
        self.connect((self.path_0, 0), (self.channel, 0))
        self.connect((self.signal_0, 0), (self.throttle, 0))
        self.connect((self.throttle, 0), (self.path_0, 0))


    def closeEvent(self, event):
        self.settings = Qt.QSettings("GNU Radio", "sim_single_antennas")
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

    def get_north(self):
        return self.north

    def set_north(self, north):
        self.north = north
        self.channel.set_positions([(self.east, self.north)])

    def get_east(self):
        return self.east

    def set_east(self, east):
        self.east = east
        self.channel.set_positions([(self.east, self.north)])




def main(top_block_cls=sim_single_antennas, options=None):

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
