#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: One KrakenSDR on a car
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
from gnuradio.qtgui import Range, RangeWidget
from PyQt5 import QtCore



from gnuradio import qtgui

class car(gr.top_block, Qt.QWidget):

    def __init__(self):
        gr.top_block.__init__(self, "One KrakenSDR on a car", catch_exceptions=True)
        Qt.QWidget.__init__(self)
        self.setWindowTitle("One KrakenSDR on a car")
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

        self.settings = Qt.QSettings("GNU Radio", "car")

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
        self.megahertz = megahertz = 433.92
        self.scenario = scenario = 'car.yaml'
        self.samp_rate = samp_rate = 2400000
        self.gain = gain = 30
        self.frequency = frequency = megahertz * 1e6
        self.aside = aside = 60500

        ##################################################
        # Blocks
        ##################################################

        self._gain_range = Range(0, 50, 1, 30, 100)
        self._gain_win = RangeWidget(self._gain_range, self.set_gain, "Gain (dB)", "counter_slider", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._gain_win, 28, 1, 1, 1)
        for r in range(28, 29):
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
        self.spectrum.enable_autoscale(True)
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
        self.top_grid_layout.addWidget(self._spectrum_win, 20, 0, 8, 3)
        for r in range(20, 28):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 3):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.page = directloc.web_sink(companion.find(scenario, beside='/srv/examples/hardware'), '8080', tiles='', tile_credit='')
        self._megahertz_range = Range(24, 1766, 0.0125, 433.92, 100)
        self._megahertz_win = RangeWidget(self._megahertz_range, self.set_megahertz, "Frequency (MHz)", "counter", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._megahertz_win, 28, 0, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.locator = directloc.direct_locator(
            companion.find(scenario, beside='/srv/examples/hardware'),
            method='ml',
            sources=1,
            coherent=False,
            snapshots=1569,
            bands=1,
            frequency=0,
            live=True,
            memory='all',
            sync='none',
            loading=0,
            sample_rate=0,
            overlap=0,
            averaging=0,
            remove_mean=False)
        self.live_map = directloc.map_sink(companion.find(scenario, beside='/srv/examples/hardware'), trail=50)
        self.top_grid_layout.addWidget(self.live_map.widget(), 0, 0, 20, 3)
        for r in range(0, 20):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 3):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.forget = _forget_toggle_button = qtgui.MsgPushButton('Forget', 'pressed',1,"default","default")
        self.forget = _forget_toggle_button

        self.top_grid_layout.addWidget(_forget_toggle_button, 28, 2, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(2, 3):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.car_kraken = directloc.kraken_source('127.0.0.1', 5000, 'v1', 5, frequency=(frequency - aside), gain=gain, sample_rate=samp_rate, control_port=5001)
        self.car_channel = directloc.channel_selector(5, samp_rate, 153, frequency=frequency, offset=0 if frequency else (samp_rate / 8), bandwidth=12500, center_frequency=0)


        ##################################################
        # Connections
        ##################################################
        self.msg_connect((self.forget, 'pressed'), (self.locator, 'forget'))
        self.msg_connect((self.locator, 'fixes'), (self.live_map, 'fixes'))
        self.msg_connect((self.locator, 'surface'), (self.live_map, 'surface'))
        self.msg_connect((self.locator, 'surface'), (self.page, 'surface'))
        self.msg_connect((self.locator, 'fixes'), (self.page, 'fixes'))
        self.connect((self.car_channel, 1), (self.locator, 1))
        self.connect((self.car_channel, 4), (self.locator, 4))
        self.connect((self.car_channel, 2), (self.locator, 2))
        self.connect((self.car_channel, 0), (self.locator, 0))
        self.connect((self.car_channel, 3), (self.locator, 3))
        self.connect((self.car_kraken, 3), (self.car_channel, 3))
        self.connect((self.car_kraken, 0), (self.car_channel, 0))
        self.connect((self.car_kraken, 2), (self.car_channel, 2))
        self.connect((self.car_kraken, 4), (self.car_channel, 4))
        self.connect((self.car_kraken, 1), (self.car_channel, 1))
        self.connect((self.car_kraken, 0), (self.spectrum, 0))


    def closeEvent(self, event):
        self.settings = Qt.QSettings("GNU Radio", "car")
        self.settings.setValue("geometry", self.saveGeometry())
        self.stop()
        self.wait()

        event.accept()

    def get_megahertz(self):
        return self.megahertz

    def set_megahertz(self, megahertz):
        self.megahertz = megahertz
        self.set_frequency(self.megahertz * 1e6)

    def get_scenario(self):
        return self.scenario

    def set_scenario(self, scenario):
        self.scenario = scenario

    def get_samp_rate(self):
        return self.samp_rate

    def set_samp_rate(self, samp_rate):
        self.samp_rate = samp_rate
        self.spectrum.set_frequency_range((self.frequency - self.aside), self.samp_rate)
        self.car_channel.set_offset((self.samp_rate / 8))

    def get_gain(self):
        return self.gain

    def set_gain(self, gain):
        self.gain = gain
        self.car_kraken.set_gain(self.gain)

    def get_frequency(self):
        return self.frequency

    def set_frequency(self, frequency):
        self.frequency = frequency
        self.car_kraken.set_frequency((self.frequency - self.aside))
        self.spectrum.set_frequency_range((self.frequency - self.aside), self.samp_rate)
        self.car_channel.set_frequency(self.frequency)

    def get_aside(self):
        return self.aside

    def set_aside(self, aside):
        self.aside = aside
        self.car_kraken.set_frequency((self.frequency - self.aside))
        self.spectrum.set_frequency_range((self.frequency - self.aside), self.samp_rate)




def main(top_block_cls=car, options=None):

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
