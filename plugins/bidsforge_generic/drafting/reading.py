"""What a draft says of the settings that its files are read with, and of files that cannot be."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.drafting.text import doubt
from bidsforge_generic.recordings.found import formats_of

#: The keys that ``init`` takes with ``--set``.
KEYS = ("sampling_frequency", "channel_names", "reader")
MATRIX_HINT = (
    "If the files are plain matrices of samples, run init with --set sampling_frequency=HZ "
    "--set reader.unit=uV."
)


def check_given(request: bf.Request) -> None:
    reader = request.options.get("reader", {})
    known = [key for found in formats_of(request) for key in found.settings]
    if not isinstance(reader, dict):
        fix = "For example: --set reader.unit=uV"
        raise bf.BidsforgeError("study.invalid", "In --set, reader is not a mapping.", fix)
    for given, keys in ((request.options, KEYS), (reader, known)):
        for key in (key for key in given if key not in keys):
            message = f"In --set, '{key}' is no setting for reading files."
            raise bf.BidsforgeError("study.invalid", message, bf.suggest(key, keys))


def given_settings(request: bf.Request) -> Iterator[str]:
    rules = (item for found in formats_of(request) for item in found.settings.items())
    secrets = {key for key, own in rules if own.get("writeOnly")}
    reader = request.options.get("reader", {})
    public = {**request.options, "reader": {k: v for k, v in reader.items() if k not in secrets}}
    yield from (f"{k}: {json.dumps(v, ensure_ascii=False)}" for k, v in public.items() if v)
    for key in sorted(secrets & reader.keys()):
        yield doubt(f"The {key} is not saved here. Pass --set reader.{key}=... to convert too.")


def unsupported_files(source: Path, findings: Sequence[bf.Finding]) -> Iterator[str]:
    kinds = defaultdict(list)
    for finding in findings:
        kinds[finding.message, finding.fix].append(
            Path(finding.path).relative_to(source).as_posix()
        )
    for (message, fix), paths in kinds.items():
        yield doubt(f"Left out: {bf.listing(paths, 3)}. {message} {fix}")
