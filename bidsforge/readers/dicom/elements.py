"""A few elements of a DICOM file, as stored.

pydicom takes longer to build a data set than dcm2niix takes to convert a slice. So the two usual
encodings are stepped through here, and pydicom gets every file that is in any way unusual.
"""

from __future__ import annotations

import mmap
import struct
import warnings
from collections.abc import Collection
from typing import Any, BinaryIO

MEDIA_CLASS = 0x00020002
_SYNTAX = 0x00020010
_IMPLICIT = b"1.2.840.10008.1.2"
# Explicit little endian, with plain pixels or those of JPEG or RLE.
_EXPLICIT, _COMPRESSED = b"1.2.840.10008.1.2.1", (b"1.2.840.10008.1.2.4.", b"1.2.840.10008.1.2.5")
_DEFLATED = b"1.2.840.10008.1.2.4.95"
_SHORT = frozenset(b"AE AS AT CS DA DS DT FD FL IS LO LT PN SH SL SS ST TM UI UL US".split())
_LONG = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
_UNDEFINED = 0xFFFFFFFF
_ITEMS, _ITEM = 0xFFFE, 0xE000
_head = struct.Struct("<HH2sH").unpack_from
_length = struct.Struct("<I").unpack_from


def read_elements(file: BinaryIO, tags: Collection[int]) -> dict[int, Any]:
    """Those of ``tags`` that have a value. The file is left at the element after the last."""
    try:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
            found, end = _stepped(view, tags)
    except (ValueError, OSError, struct.error):
        return _parsed(file, tags)
    file.seek(end)
    return found


def _stepped(view: mmap.mmap, tags: Collection[int]) -> tuple[dict[int, bytes], int]:
    if view[128:132] != b"DICM":
        raise ValueError("no preamble")
    meta, start = _walk(view, 132, (MEDIA_CLASS, _SYNTAX), 0x0002FFFF, is_implicit=False)
    syntax = meta.get(_SYNTAX, b"").rstrip(b"\0 ")
    if syntax in (_IMPLICIT, _EXPLICIT) or (syntax.startswith(_COMPRESSED) and syntax != _DEFLATED):
        found, end = _walk(view, start, tags, max(tags), is_implicit=syntax == _IMPLICIT)
        return {tag: value for tag, value in meta.items() if tag in tags} | found, end
    raise ValueError("another encoding")


def _walk(
    view: mmap.mmap, at: int, tags: Collection[int], last: int, *, is_implicit: bool
) -> tuple[dict[int, bytes], int]:
    """``depth`` counts the open sequences and items, which end with a mark and not by a length."""
    found: dict[int, bytes] = {}
    depth = 0
    while True:
        group, element, kind, length = _head(view, at)
        tag = group << 16 | element
        if tag > last and not depth:
            return found, at
        if is_implicit or group == _ITEMS:
            (length,) = _length(view, at + 4)
            if group == _ITEMS and element != _ITEM:
                depth -= 1
        elif kind not in _SHORT:
            (length,) = _length(view, at + 8)
            if kind not in _LONG or (length == _UNDEFINED and kind != b"SQ"):
                raise ValueError("not explicit after all")
            at += 4
        at += 8
        if length == _UNDEFINED:
            depth += 1
            continue
        if tag in tags and length and not depth:
            found[tag] = view[at : at + length]
        at += length


def _parsed(file: BinaryIO, tags: Collection[int]) -> dict[int, Any]:
    from pydicom.filereader import read_partial

    last, wanted = max(tags), list[Any](tags)
    file.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # pydicom's own comparison of tags is ten times slower than that of integers.
        found = read_partial(
            file, lambda tag, _, __: int.__gt__(tag, last), force=True, specific_tags=wanted
        )
        elements = ((found.file_meta if t == MEDIA_CLASS else found).get_item(t) for t in tags)
        return {int(e.tag): e.value for e in elements if e is not None and e.value}
