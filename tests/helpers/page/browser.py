"""Headless Chromium, which can reach nothing but loopback."""

import os
import shutil
import time

from flowgraphs import wait_until
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

PHONE, DESKTOP = (390, 844), (1280, 800)
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    *("--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
)


class Browser(webdriver.Chrome):
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for flag in (*_FLAGS, *["--no-sandbox"] * (os.geteuid() == 0)):
            options.add_argument(flag)
        # As a user does, who goes on past the warning of our own certificate.
        options.accept_insecure_certs = True
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        super().__init__(service=Service(shutil.which("chromedriver")), options=options)

    def visit(self, url, size=DESKTOP):
        self.resize(size)
        self.get(url)

    def resize(self, size):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1}
        self.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", metrics | {"mobile": size == PHONE}
        )

    def each(self, selector, expression="node.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(node => {expression})"
        return self.execute_script(script, selector)

    def one(self, selector):
        return self.find_element("css selector", selector)

    def type_into(self, name, text):
        field = self.one(f"input[name={name}]")
        field.clear()
        field.send_keys(text)

    def until(self, condition):
        wait_until(condition, self._rest)

    def shows(self, selector, text):
        self.until(lambda: any(text in each for each in self.each(selector)))

    def _rest(self):
        time.sleep(0.1)

    def middles(self, selector):
        """In pixels, with y downwards."""
        boxes = self.each(selector, "node.getBoundingClientRect().toJSON()")
        return [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in boxes]

    def script_errors(self):
        return [line for line in self.get_log("browser") if line["source"] != "network"]

    def memory(self):
        """Bytes of script objects, DOM nodes and listeners that a collection leaves."""
        self.execute_cdp_cmd("HeapProfiler.collectGarbage", {})
        counts = self.execute_cdp_cmd("Memory.getDOMCounters", {})
        heap = self.execute_cdp_cmd("Runtime.getHeapUsage", {})["usedSize"]
        return heap, counts["nodes"], counts["jsEventListeners"]
