"""Compares site names, ignoring case, white space, kinds of dash and Unicode form."""

import unicodedata
from collections.abc import Collection

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-") | {"\u2019": "'"})


def name_key(name: str) -> str:
    """The name normalised for comparison: in Unicode form, case, dashes and white space."""
    visible = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())
    return " ".join(folded.translate(_DASHES).split())


def as_spelt_in(known: Collection[str], name: str) -> str:
    """The entry of `known` that has the same `name_key` as `name`; `name` if there is none."""
    if name in known:
        return name
    key = name_key(name)
    return next((other for other in known if name_key(other) == key), name)
