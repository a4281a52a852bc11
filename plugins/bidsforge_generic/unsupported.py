"""A folder's recordings that no format reads."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.recordings.found import formats_of

# Detection runs on every source, so it looks at this many files at most.
_LOOKED_AT = 300


def unsupported_among(paths: Iterable[Path], request: bf.Request) -> Iterator[bf.Finding]:
    formats = formats_of(request)
    return filter(None, (bf.why_unsupported(path, formats) for path in paths))


def left_out(finding: bf.Finding) -> bf.Finding:
    """The same, of a file that nobody asked to convert."""
    fix = f"{finding.fix} Or list it under 'ignore'."
    return bf.Finding.warning(finding.rule, finding.message, fix, finding.path)


def only_unsupported(request: bf.Request) -> bf.Finding | None:
    """The refusal of a folder that holds such recordings, and no others."""
    formats = formats_of(request)
    paths = list(islice(bf.find_files(request.source, depth=8, formats=formats), _LOOKED_AT))
    first = next(unsupported_among(paths, request), None)
    return None if not first or any(bf.format_of(path, formats) for path in paths) else first
