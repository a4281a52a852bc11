"""IQ, from text such as ``109, FSIQ``, ``>70, WISC`` or ``VCI: 114  POI: 96``."""

from __future__ import annotations

import re
from collections.abc import Iterator

_WHOLE = ("FSIQ", "WAIS", "WISC", "WASI", "IQ")
_INDEXES = ("VCI", "POI", "PRI", "WMI", "PSI", "AMI", "VMI", "VSI", "FRI", "GAI", "VIQ", "PIQ")
_TEST = rf"\b(?P<test>{'|'.join((*_WHOLE, *_INDEXES))})(?:-(?:[IV]+|R|\d))?\b"
_SCORE = r"(?P<bound>[<>]?) ?(?<![\d./-])(?P<score>[4-9]\d|1[0-6]\d)(?![\d/-]|\.\d)"
_PAIRS = (
    re.compile(rf"{_SCORE}[\s,(]*{_TEST}", re.IGNORECASE),
    re.compile(rf"{_TEST}[\s:=]*{_SCORE}", re.IGNORECASE),
)


def read_iq(text: str) -> dict[str, str | None]:
    """``iq`` is a full-scale score stated outright; no index or bound stands in for it.

    ``iq_scores`` has every score in one spelling, and none of the text around them.
    """
    scores = list(_scores(f"IQ {text}" if re.fullmatch(_SCORE, text) else text))
    # In "90, WISC VCI" the score that stands beside the test is an index's.
    loose = set(re.findall(r"[A-Z]+", text.upper())).intersection(_INDEXES) - {s[0] for s in scores}
    if loose:
        scores = [score for score in scores if score[0] == "FSIQ" or score[0] in _INDEXES]
    whole = {score for test, bound, score in scores if test in _WHOLE and not bound}
    spelled = "; ".join(f"{test} {bound}{score}" for test, bound, score in scores)
    return {"iq": whole.pop() if len(whole) == 1 else None, "iq_scores": spelled or None}


def _scores(text: str) -> Iterator[tuple[str, str, str]]:
    """From left to right, since in "VCI = 68, POI = 88" a score stands between two tests."""
    position = 0
    while found := [match for pair in _PAIRS if (match := pair.search(text, position))]:
        first = min(found, key=re.Match.start)
        yield first["test"].upper(), first["bound"], first["score"]
        position = first.end()
