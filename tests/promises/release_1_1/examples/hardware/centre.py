#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: The centre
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



from gnuradio import qtgui

class centre(gr.top_block, Qt.QWidget):

    def __init__(self):
        gr.top_block.__init__(self, "The centre", catch_exceptions=True)
        Qt.QWidget.__init__(self)
        self.setWindowTitle("The centre")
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

        self.settings = Qt.QSettings("GNU Radio", "centre")

        try:
            if StrictVersion(Qt.qVersion()) < StrictVersion("5.0.0"):
                self.restoreGeometry(self.settings.value("geometry").toByteArray())
            else:
                self.restoreGeometry(self.settings.value("geometry"))
        except:
            pass

        ##################################################
        # Blocks
        ##################################################

        self.spectrum = qtgui.freq_sink_c(
            1024, #size
            window.WIN_BLACKMAN_hARRIS, #wintype
            433.92e6, #fc
            31250, #bw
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
        self.receiver = directloc.site_receiver(companion.find('usrps.yaml', beside='/srv/examples/hardware'), '127.0.0.1:5570', sync='time', wait=2, window=0, keys=companion.find('keys', beside='/srv/examples/hardware'))
        self.locator = directloc.locator(
            companion.find('usrps.yaml', beside='/srv/examples/hardware'),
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
        self.live_map = directloc.map_sink(companion.find('usrps.yaml', beside='/srv/examples/hardware'), trail=50)
        self.top_grid_layout.addWidget(self.live_map.widget(), 0, 0, 20, 3)
        for r in range(0, 20):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 3):
            self.top_grid_layout.setColumnStretch(c, 1)
        self.covariance = directloc.covariance(
            channels=12,
            snapshots=3125,
            overlap=0,
            averaging=0,
            remove_mean=False,
            sample_rate=0)
        self.calibrator = directloc.calibrator(companion.find('usrps.yaml', beside='/srv/examples/hardware'), 'lat=48.104, lon=11.507, alt=530', windows=4, at_start=True, sites='', path='', snapshots=0, bands=1)
        self.calibrate = _calibrate_toggle_button = qtgui.MsgPushButton('Calibrate', 'pressed',1,"default","default")
        self.calibrate = _calibrate_toggle_button

        self.top_grid_layout.addWidget(_calibrate_toggle_button, 28, 0, 1, 1)
        for r in range(28, 29):
            self.top_grid_layout.setRowStretch(r, 1)
        for c in range(0, 1):
            self.top_grid_layout.setColumnStretch(c, 1)


        ##################################################
        # Connections
        ##################################################
        self.msg_connect((self.calibrate, 'pressed'), (self.calibrator, 'calibrate'))
        self.msg_connect((self.calibrator, 'calibration'), (self.locator, 'calibration'))
        self.msg_connect((self.locator, 'surface'), (self.live_map, 'surface'))
        self.msg_connect((self.locator, 'fixes'), (self.live_map, 'fixes'))
        self.connect((self.calibrator, 0), (self.locator, 0))
        self.connect((self.covariance, 0), (self.calibrator, 0))
        self.connect((self.receiver, 1), (self.covariance, 1))
        self.connect((self.receiver, 6), (self.covariance, 6))
        self.connect((self.receiver, 2), (self.covariance, 2))
        self.connect((self.receiver, 9), (self.covariance, 9))
        self.connect((self.receiver, 11), (self.covariance, 11))
        self.connect((self.receiver, 7), (self.covariance, 7))
        self.connect((self.receiver, 8), (self.covariance, 8))
        self.connect((self.receiver, 3), (self.covariance, 3))
        self.connect((self.receiver, 5), (self.covariance, 5))
        self.connect((self.receiver, 4), (self.covariance, 4))
        self.connect((self.receiver, 0), (self.covariance, 0))
        self.connect((self.receiver, 10), (self.covariance, 10))
        self.connect((self.receiver, 0), (self.spectrum, 0))


    def closeEvent(self, event):
        self.settings = Qt.QSettings("GNU Radio", "centre")
        self.settings.setValue("geometry", self.saveGeometry())
        self.stop()
        self.wait()

        event.accept()




def main(top_block_cls=centre, options=None):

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
