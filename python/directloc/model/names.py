"""Sites' names, which are the same if they look the same."""

import unicodedata
from collections.abc import Collection

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-") | {"\u2019": "'"})


def name_key(name: str) -> str:
    """What to compare: free of Unicode forms, case, invisible marks and stray spaces."""
    visible = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())
    return " ".join(folded.translate(_DASHES).split())


def as_spelt_in(known: Collection[str], name: str) -> str:
    """The one of the known names that looks like this one, or else this one."""
    if name in known:
        return name
    key = name_key(name)
    return next((other for other in known if name_key(other) == key), name)
