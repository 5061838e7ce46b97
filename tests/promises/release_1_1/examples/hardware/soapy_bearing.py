#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: SoapySDR bearings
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
from gnuradio import soapy
from gnuradio.qtgui import Range, RangeWidget
from PyQt5 import QtCore



from gnuradio import qtgui

class soapy_bearing(gr.top_block, Qt.QWidget):

    def __init__(self):
        gr.top_block.__init__(self, "SoapySDR bearings", catch_exceptions=True)
        Qt.QWidget.__init__(self)
        self.setWindowTitle("SoapySDR bearings")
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

        self.settings = Qt.QSettings("GNU Radio", "soapy_bearing")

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
        self.samp_rate = samp_rate = 2e6
        self.gain = gain = 30
        self.frequency = frequency = megahertz * 1e6
        self.aside = aside = 100e3

        ##################################################
        # Blocks
        ##################################################

        self._gain_range = Range(0, 70, 1, 30, 200)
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
        self.top_grid_layout.addWidget(self._spectrum_win, 20, 0, 8, 3)
        for r in range(20, 28):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 3):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.radio = None
        dev = 'driver=' + 'lime'
        stream_args = ''
        tune_args = ['', '']
        settings = ['', '']
        self.radio = soapy.source(dev, "fc32",
                                  2, '',
                                  stream_args, tune_args, settings)
        self.radio.set_sample_rate(0, samp_rate)
        self.radio.set_bandwidth(0, 0)
        self.radio.set_antenna(0, 'LNAW')
        self.radio.set_frequency(0, (frequency - aside))
        self.radio.set_frequency_correction(0, 0)
        self.radio.set_gain_mode(0, False)
        self.radio.set_gain(0, gain)
        self.radio.set_dc_offset_mode(0, True)
        self.radio.set_dc_offset(0, 0)
        self.radio.set_iq_balance(0, 1)
        self.radio.set_bandwidth(1, 0)
        self.radio.set_antenna(1, 'LNAW')
        self.radio.set_frequency(1, (frequency - aside))
        self.radio.set_frequency_correction(1, 0)
        self.radio.set_gain_mode(1, False)
        self.radio.set_gain(1, gain)
        self.radio.set_dc_offset_mode(1, True)
        self.radio.set_dc_offset(1, 0)
        self.radio.set_iq_balance(1, 1)
        self._megahertz_range = Range(30, 3800, 0.0125, 433.92, 200)
        self._megahertz_win = RangeWidget(self._megahertz_range, self.set_megahertz, "Frequency (MHz)", "counter", float, QtCore.Qt.Horizontal)
        self.top_grid_layout.addWidget(self._megahertz_win, 28, 0, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.locator = directloc.locator(
            companion.find('soapy.yaml', beside='/srv/examples/hardware'),
            method='ml',
            sources=1,
            coherent=False,
            snapshots=0,
            bands=1,
            frequency=0,
            live=True,
            memory=0,
            sync='',
            loading=0)
        self.live_map = directloc.map_sink(companion.find('soapy.yaml', beside='/srv/examples/hardware'), trail=50)
        self.top_grid_layout.addWidget(self.live_map.widget(), 0, 0, 20, 3)
        for r in range(0, 20):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 3):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.covariance = directloc.covariance(
            channels=2,
            snapshots=5000,
            overlap=0,
            averaging=0,
            remove_mean=False,
            sample_rate=0)
        self.channel = directloc.channel_selector(2, samp_rate, 40, frequency=frequency, offset=0 if frequency else (samp_rate / 8), bandwidth=25e3, center_frequency=(frequency - aside))
        self.calibrator = directloc.calibrator(companion.find('soapy.yaml', beside='/srv/examples/hardware'), 'azimuth=0', windows=4, at_start=True, sites='', path='', snapshots=0, bands=1)
        self.calibrate = _calibrate_toggle_button = qtgui.MsgPushButton('Calibrate', 'pressed',1,"default","default")
        self.calibrate = _calibrate_toggle_button

        self.top_grid_layout.addWidget(_calibrate_toggle_button, 28, 2, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(2, 3):
            self.top_grid_layout.setColumnStretch(c, 1)


        ##################################################
        # Connections
        ##################################################
        self.msg_connect((self.calibrate, 'pressed'), (self.calibrator, 'calibrate'))
        self.msg_connect((self.calibrator, 'calibration'), (self.locator, 'calibration'))
        self.msg_connect((self.locator, 'fixes'), (self.live_map, 'fixes'))
        self.msg_connect((self.locator, 'surface'), (self.live_map, 'surface'))
        self.connect((self.calibrator, 0), (self.locator, 0))
        self.connect((self.channel, 1), (self.covariance, 1))
        self.connect((self.channel, 0), (self.covariance, 0))
        self.connect((self.covariance, 0), (self.calibrator, 0))
        self.connect((self.radio, 1), (self.channel, 1))
        self.connect((self.radio, 0), (self.channel, 0))
        self.connect((self.radio, 0), (self.spectrum, 0))


    def closeEvent(self, event):
        self.settings = Qt.QSettings("GNU Radio", "soapy_bearing")
        self.settings.setValue("geometry", self.saveGeometry())
        self.stop()
        self.wait()

        event.accept()

    def get_megahertz(self):
        return self.megahertz

    def set_megahertz(self, megahertz):
        self.megahertz = megahertz
        self.set_frequency(self.megahertz * 1e6)

    def get_samp_rate(self):
        return self.samp_rate

    def set_samp_rate(self, samp_rate):
        self.samp_rate = samp_rate
        self.channel.set_offset((self.samp_rate / 8))
        self.spectrum.set_frequency_range((self.frequency - self.aside), self.samp_rate)

    def get_gain(self):
        return self.gain

    def set_gain(self, gain):
        self.gain = gain
        self.radio.set_gain(0, self.gain)
        self.radio.set_gain(1, self.gain)

    def get_frequency(self):
        return self.frequency

    def set_frequency(self, frequency):
        self.frequency = frequency
        self.radio.set_frequency(0, (self.frequency - self.aside))
        self.radio.set_frequency(1, (self.frequency - self.aside))
        self.channel.set_frequency(self.frequency)
        self.channel.set_center_frequency((self.frequency - self.aside))
        self.spectrum.set_frequency_range((self.frequency - self.aside), self.samp_rate)

    def get_aside(self):
        return self.aside

    def set_aside(self, aside):
        self.aside = aside
        self.radio.set_frequency(0, (self.frequency - self.aside))
        self.radio.set_frequency(1, (self.frequency - self.aside))
        self.channel.set_center_frequency((self.frequency - self.aside))
        self.spectrum.set_frequency_range((self.frequency - self.aside), self.samp_rate)




def main(top_block_cls=soapy_bearing, options=None):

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
