"""Sites' names, which are the same if they look the same."""

import unicodedata

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-") | {"\u2019": "'"})


def name_key(name: str) -> str:
    """What to compare: free of Unicode forms, case, invisible marks and stray spaces."""
    visible = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())
    return " ".join(folded.translate(_DASHES).split())
