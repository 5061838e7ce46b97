#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: The centre of Kraken sites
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



from gnuradio import qtgui

class centre_krakens(gr.top_block, Qt.QWidget):

    def __init__(self):
        gr.top_block.__init__(self, "The centre of Kraken sites", catch_exceptions=True)
        Qt.QWidget.__init__(self)
        self.setWindowTitle("The centre of Kraken sites")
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

        self.settings = Qt.QSettings("GNU Radio", "centre_krakens")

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

        self.tracker = directloc.tracker(acceleration=0, hold=5, interval=1)
        self.receiver = directloc.site_receiver(companion.find('krakens.yaml', beside='/srv/examples/hardware'), '127.0.0.1:5570', sync='none', wait=2, window=0, keys=companion.find('keys', beside='/srv/examples/hardware'))
        self.log = directloc.fix_sink('fixes.geojson', format='', if_exists='append')
        self.locator = directloc.locator(
            companion.find('krakens.yaml', beside='/srv/examples/hardware'),
            method='ml',
            sources=1,
            coherent=False,
            snapshots=0,
            bands=1,
            frequency=0,
            live=True,
            memory=0,
            sync='none',
            loading=0)
        self.live_map = directloc.map_sink(companion.find('krakens.yaml', beside='/srv/examples/hardware'), trail=50)
        self.top_layout.addWidget(self.live_map.widget())


        ##################################################
        # Connections
        ##################################################
        self.msg_connect((self.locator, 'surface'), (self.live_map, 'surface'))
        self.msg_connect((self.locator, 'fixes'), (self.tracker, 'fixes'))
        self.msg_connect((self.tracker, 'fixes'), (self.live_map, 'fixes'))
        self.msg_connect((self.tracker, 'fixes'), (self.log, 'fixes'))
        self.connect((self.receiver, 0), (self.locator, 0))


    def closeEvent(self, event):
        self.settings = Qt.QSettings("GNU Radio", "centre_krakens")
        self.settings.setValue("geometry", self.saveGeometry())
        self.stop()
        self.wait()

        event.accept()




def main(top_block_cls=centre_krakens, options=None):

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
