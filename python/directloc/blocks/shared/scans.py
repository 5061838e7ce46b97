"""Carries band scans in a flowgraph: the sites' scans as a tag, and the results as messages."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import pmt

from ...directloc_python import record_to_pmt
from ...link.site_message import SiteMessage, encode_message
from ...model.fix import Fix, SiteReport
from ...model.surface import Spectrum, Surface
from ...scanning.band_locator import BandLocator
from ...scanning.band_window import BandWindow
from .messages import fix_to_pmt

SPECTRUM_VERSION = 1
FIXES, SPECTRUM = map(pmt.intern, ("fixes", "spectrum"))


def scans_to_pmt(messages: Iterable[SiteMessage]) -> Any:
    """The sites' messages as a vector of u8vectors, each encoded as it is sent over the network."""
    return record_to_pmt([encode_message(message) for message in messages])


def spectrum_from_pmt(pdu: Any) -> Spectrum:
    fields = pmt.to_python(pmt.car(pdu))
    levels = pmt.to_python(pmt.cdr(pdu))
    sites = [SiteReport(**each) for each in fields.get("sites", ())]
    return Spectrum(fields["first_frequency"], fields["spacing"], levels, fields.get("time"), sites)


class Outlet(Protocol):
    """Receives a scan's results: each window's spectrum, and each signal's fix."""

    def spectrum(self, spectrum: Spectrum) -> None: ...

    def write(self, fix: Fix, surface: Callable[[], Surface | None]) -> None: ...


class Ports:
    """An Outlet that publishes on a block's `fixes` and `spectrum` ports."""

    def __init__(self, block: Any) -> None:
        self._block = block

    def spectrum(self, spectrum: Spectrum) -> None:
        if pmt.is_null(self._block.message_subscribers(SPECTRUM)):
            return
        fields = {"version": SPECTRUM_VERSION, **vars(spectrum)}
        levels = fields.pop("levels").tolist()
        sites, head = fields.pop("sites"), pmt.to_pmt(fields)
        if sites:
            head = pmt.dict_add(head, pmt.intern("sites"), record_to_pmt(sites))
        pdu = pmt.cons(head, pmt.init_f32vector(len(levels), levels))
        self._block.message_port_pub(SPECTRUM, pdu)

    def write(self, fix: Fix, surface: Callable[[], Surface | None]) -> None:
        self._block.message_port_pub(FIXES, fix_to_pmt(fix))


def pour(locator: BandLocator, window: BandWindow | None, outlet: Outlet) -> None:
    """Locates the window's signals, and gives its spectrum and fixes to `outlet`.

    A `window` of None ends the scan, and gives the fixes that the locator was still holding back.
    """
    if window and (spectrum := locator.spectrum(window)):
        outlet.spectrum(spectrum)
    for fix in locator.locate(window) if window else locator.finish():
        outlet.write(fix, locator.surface)
