"""A file format: how its recordings are recognised, and the reader that opens them."""

from __future__ import annotations

import codecs
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding
from bidsforge.modalities.content import Content
from bidsforge.model import Json

#: How much of a file ``Format.magic`` is matched against.
MAGIC_BYTES = 1024
#: The refusals that mean: a header names a file that is not the one beside it.
BROKEN_LINK = ("format.missing-companion", "format.outside-folder", "format.later-part")
#: What a check says of those. The name in the header is often the original's, and may identify.
RENAMED = "The header names a file that is not beside it, as happens after renaming."
#: Among a format's ``settings``, it takes the study's own key for a file that may state no rate.
RATE_SETTING = {"sampling_frequency": {"type": "number", "exclusiveMinimum": 0}}


@dataclass(frozen=True)
class Format:
    """A format: the endings of its main file, and of the files that only accompany it.

    Endings collide, so ``magic`` can narrow the claim to files whose first 1024 bytes begin with
    that regular expression. With ``folder_holds``, a recording is a folder that directly holds a
    file whose whole name fits that regular expression, in any case. A format with either may
    have no ``extensions``, and then any name will do.

    For ``validate``, ``texts`` are the endings of plain-text files in which to look
    for identifiers. ``check`` gets each of a dataset's files in this format, with the reason why
    it could not be opened, if any; what it yields for such a file replaces the general message.
    ``open_header`` opens a main file whose companions are not fetched, given the size of each by
    its name, or None. No sample is then read, and ``n_samples`` is 0 if nothing tells it.

    ``settings`` has a JSON Schema for each key that the format takes from the study file's
    ``reader``; ``open`` gets those that are set as keywords. One marked ``writeOnly`` is a secret,
    and reaches neither the ledger nor a message. A ``fallback`` format claims no file, since its
    endings are also those of logs and tables: it opens one that is named as a recording.
    """

    name: str
    extensions: tuple[str, ...]
    open: Callable[..., Content]
    companions: tuple[str, ...] = ()
    magic: bytes = b""
    folder_holds: str = ""
    texts: tuple[str, ...] = ()
    check: Callable[[Path, Finding | None], Iterable[Finding]] | None = None
    settings: Json = field(default_factory=dict, hash=False)
    fallback: bool = False
    open_header: Callable[[Path, Mapping[str, int | None]], Content] | None = None

    def claims(self, path: Path) -> bool:
        """Whether ``path`` is the main file, or the folder, of a recording in this format."""
        if self.fallback or (self.extensions and not path.name.lower().endswith(self.extensions)):
            return False
        if self.folder_holds:
            return _holds(path, self.folder_holds)
        return begins_with(path, self.magic) if self.magic else bool(self.extensions)


def _holds(folder: Path, pattern: str) -> bool:
    try:
        return any(map(re.compile(pattern, re.IGNORECASE).fullmatch, os.listdir(folder)))
    except OSError:
        return False


def begins_with(path: Path, magic: bytes) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(MAGIC_BYTES)
    except OSError:
        return False
    # Editors and spreadsheets save text again as UTF-16.
    is_wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    forms = [head, head.decode("utf-16", "replace").encode()] if is_wide else [head]
    return any(re.match(magic, form, re.DOTALL) for form in forms)


def companion(header: Path, stated: str, role: str) -> Path:
    """The file that a header names. It must lie in the header's own folder."""
    name = stated.strip().replace("\\", "/").removeprefix("./")
    if "/" in name or name in ("", ".", "..") or "\0" in name:
        raise BidsforgeError(
            "format.outside-folder",
            f"The header's {role} is '{stated}', which points outside its folder.",
            "Put that file beside the header, and name it there without a path.",
            header,
        )
    with suppress(OSError):  # No file has a name that the system finds too long.
        if (exact := header.with_name(name)).is_file():
            return exact
    alike = [path for path in header.parent.iterdir() if path.name.casefold() == name.casefold()]
    if len(alike) == 1 and alike[0].is_file():
        return alike[0]
    message = f"Its {role} '{name[:255]}' is missing."
    raise BidsforgeError("format.missing-companion", message, _how_to_find(header, name), header)


def _how_to_find(header: Path, name: str) -> str:
    if not name.isascii() and sys.getfilesystemencoding() != "utf-8":
        return "If it is there, set PYTHONUTF8=1, as this locale cannot spell its name."
    if os.path.islink(header.with_name(name)):  # noqa: PTH114 - pathlib fails on a long name
        return "It is a link to content that is not here. Fetch it, as with 'datalad get'."
    renamed = header.with_suffix(Path(name).suffix[:16])
    if renamed.is_file() and renamed != header:
        return f"If '{renamed.name}' is that file renamed, correct the name inside the header."
    return "Put it in the same folder."
