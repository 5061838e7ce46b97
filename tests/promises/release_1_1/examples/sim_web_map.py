#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: The map in a browser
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
from gnuradio import directloc
from gnuradio.directloc.blocks import companion
from gnuradio import gr
from gnuradio.filter import firdes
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

class sim_web_map(gr.top_block, Qt.QWidget):

    def __init__(self):
        gr.top_block.__init__(self, "The map in a browser", catch_exceptions=True)
        Qt.QWidget.__init__(self)
        self.setWindowTitle("The map in a browser")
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

        self.settings = Qt.QSettings("GNU Radio", "sim_web_map")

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
        self.snr_db = snr_db = 15
        self.scenario = scenario = 'three_masts.yaml'
        self.north = north = 55.6
        self.east = east = 86.9

        ##################################################
        # Blocks
        ##################################################

        self._snr_db_range = Range(-30, 45.0, 1, 15, 100)
        self._snr_db_win = RangeWidget(self._snr_db_range, self.set_snr_db, "SNR (dB)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._snr_db_win, 28, 2, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(2, 3):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._north_range = Range(-855, 1134, 1, 55.6, 100)
        self._north_win = RangeWidget(self._north_range, self.set_north, "North (m)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._north_win, 28, 1, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(1, 2):
            self.top_grid_layout.setColumnStretch(c, 1)
        self._east_range = Range(-1031, 1056, 1, 86.9, 100)
        self._east_win = RangeWidget(self._east_range, self.set_east, "East (m)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._east_win, 28, 0, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.throttle = blocks.throttle(gr.sizeof_gr_complex*1, 25000,True)
        self.throttle.set_max_output_buffer(1024)
        self.signal_0 = analog.noise_source_c(analog.GR_GAUSSIAN, 1, 1)
        self.page = directloc.web_sink(companion.find(scenario, beside='/srv/examples'), '8080', tiles='', tile_credit='')
        self.map_view = directloc.map_sink(companion.find(scenario, beside='/srv/examples'), trail=50)
        self.top_grid_layout.addWidget(self.map_view.widget(), 0, 0, 20, 3)
        for r in range(0, 20):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 3):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.locator = directloc.direct_locator(
            companion.find(scenario, beside='/srv/examples'),
            method='ml',
            sources=1,
            coherent=False,
            snapshots=8192,
            bands=1,
            frequency=0,
            live=True,
            memory=0,
            sync='',
            loading=0,
            sample_rate=0,
            overlap=0,
            averaging=0,
            remove_mean=False)
        self.channel = directloc.array_channel(companion.find(scenario, beside='/srv/examples'), positions=[(east, north, 0)], snr_db=[snr_db], site_phases=[], noise=True, sample_rate=0, seed=0, environment=None, channel_gain_error_db=None, channel_phase_error=None, coupling=None, echo_db=None, blocked_share=None, walls=None, change_every=None, change_every_samples=None)


        ##################################################
        # Connections
        ##################################################
        self.msg_connect((self.channel, 'truth'), (self.map_view, 'truth'))
        self.msg_connect((self.locator, 'surface'), (self.map_view, 'surface'))
        self.msg_connect((self.locator, 'fixes'), (self.map_view, 'fixes'))
        self.msg_connect((self.locator, 'fixes'), (self.page, 'fixes'))
        self.msg_connect((self.locator, 'surface'), (self.page, 'surface'))
        self.connect((self.channel, 0), (self.locator, 0))
        self.connect((self.channel, 6), (self.locator, 6))
        self.connect((self.channel, 3), (self.locator, 3))
        self.connect((self.channel, 10), (self.locator, 10))
        self.connect((self.channel, 7), (self.locator, 7))
        self.connect((self.channel, 1), (self.locator, 1))
        self.connect((self.channel, 4), (self.locator, 4))
        self.connect((self.channel, 9), (self.locator, 9))
        self.connect((self.channel, 5), (self.locator, 5))
        self.connect((self.channel, 14), (self.locator, 14))
        self.connect((self.channel, 13), (self.locator, 13))
        self.connect((self.channel, 2), (self.locator, 2))
        self.connect((self.channel, 11), (self.locator, 11))
        self.connect((self.channel, 8), (self.locator, 8))
        self.connect((self.channel, 12), (self.locator, 12))
        self.connect((self.signal_0, 0), (self.throttle, 0))
        self.connect((self.throttle, 0), (self.channel, 0))


    def closeEvent(self, event):
        self.settings = Qt.QSettings("GNU Radio", "sim_web_map")
        self.settings.setValue("geometry", self.saveGeometry())
        self.stop()
        self.wait()

        event.accept()

    def get_snr_db(self):
        return self.snr_db

    def set_snr_db(self, snr_db):
        self.snr_db = snr_db
        self.channel.set_snr_db([self.snr_db])

    def get_scenario(self):
        return self.scenario

    def set_scenario(self, scenario):
        self.scenario = scenario

    def get_north(self):
        return self.north

    def set_north(self, north):
        self.north = north
        self.channel.set_positions([(self.east, self.north, 0)])

    def get_east(self):
        return self.east

    def set_east(self, east):
        self.east = east
        self.channel.set_positions([(self.east, self.north, 0)])




def main(top_block_cls=sim_web_map, options=None):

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
