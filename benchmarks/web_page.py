"""An hour of the web page with 50 signals, played as fast as Chromium can draw it.

    ./run python benchmarks/web_page.py [MINUTES]

It needs the tests' packages, which `./run test` installs.
"""

import sys
import time
from contextlib import closing
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))

from gnuradio.directloc.blocks.shared.page import Page
from gnuradio.directloc.views.situation import Situation
from gnuradio.directloc.views.web import server
from page.browser import Browser
from page.made_up import scan, town

STATES_A_MINUTE = 200
FETCH_AND_DRAW = """const done = arguments[0];
fetchJson("state?signal=1")
  .then(({ value }) => { applyState(value); document.body.offsetHeight; done(); });"""


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


def browser_seconds(browser: Browser) -> float:
    metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    return next(each["value"] for each in metrics if each["name"] == "ThreadTime")


def main(minutes: int) -> None:
    server._STATE_SECONDS = 0
    scenario, window = town(), 0
    situation = Situation(scenario)
    with closing(Page(situation, "0")) as page, Browser() as browser:
        browser.visit(page.access.urls()[0])
        browser.execute_cdp_cmd("Performance.enable", {})
        # Stop the page's own polling, which would fetch states that are not counted.
        browser.execute_script("poll = () => {}")
        servers_clock = time.pthread_getcpuclockid(page._thread.ident)
        print("minute  server_MB  page_MB  nodes  add_us_a_fix  server_ms_a_state  page_ms_a_state")
        for minute in range(1, minutes + 1):
            adding, before = 0.0, (time.clock_gettime(servers_clock), browser_seconds(browser))
            for _ in range(STATES_A_MINUTE):
                spectrum, fixes = scan(scenario, window := window + 1)
                began = time.thread_time()
                situation.add_spectrum(spectrum)
                for fix in fixes:
                    page.keep(fix)
                    situation.add(fix)
                adding += time.thread_time() - began
                browser.execute_async_script(FETCH_AND_DRAW)
            serving = 1e3 * (time.clock_gettime(servers_clock) - before[0]) / STATES_A_MINUTE
            drawing = 1e3 * (browser_seconds(browser) - before[1]) / STATES_A_MINUTE
            if minute in (1, 2, 5) or minute % 10 == 0:
                heap, nodes, _ = browser.memory()
                print(
                    f"{minute:6}  {resident_megabytes():9.1f}  {heap / 1e6:7.2f}  {nodes:5}  "
                    f"{1e6 * adding / STATES_A_MINUTE / len(fixes):12.0f}  {serving:17.1f}  "
                    f"{drawing:15.1f}",
                    flush=True,
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
