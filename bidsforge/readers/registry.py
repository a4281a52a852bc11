"""The built-in formats, and which format opens which file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from bidsforge.findings import BidsforgeError, Finding, listing, suggest, unreadable
from bidsforge.hookspecs import hookimpl
from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format
from bidsforge.modalities.unsupported import unsupported
from bidsforge.model import Json
from bidsforge.schema import Schema

#: A folder that has a ``FORMAT``, or several ``FORMATS``, imports a reader only for a file.
_FOLDERS = [
    import_module(f"{__package__}.{found.name}")
    for found in iter_modules([str(Path(__file__).parent)])
    if found.ispkg
]


def narrowest_first(formats: Iterable[Format]) -> tuple[Format, ...]:
    """A format that looks into a file is asked before one that goes by the ending alone."""
    return tuple(sorted(formats, key=lambda f: not (f.magic or f.folder_holds)))


BUILT_IN = narrowest_first(
    found
    for folder in _FOLDERS
    for found in ([folder.FORMAT] if hasattr(folder, "FORMAT") else getattr(folder, "FORMATS", ()))
)


@hookimpl
def bidsforge_formats() -> Sequence[Format]:
    return BUILT_IN


def format_of(path: Path, formats: Sequence[Format] = BUILT_IN) -> Format | None:
    """The first format that claims ``path``. ``load_plugins().formats`` has plugins' too."""
    name = path.name.lower()
    # Every file of a dataset comes here, so the ending is tried before anything slower.
    likely = (f for f in formats if name.endswith(f.extensions or "") or type(f) is not Format)
    found = next((f for f in likely if f.claims(path)), None)
    is_by_ending = found and not (found.magic or found.folder_holds) and found in BUILT_IN
    return None if is_by_ending and unsupported(path) else found


def why_unsupported(path: Path, formats: Sequence[Format] = BUILT_IN) -> Finding | None:
    """For a recording of a known kind that no format reads: what it is, and the way out."""
    found = unsupported(path)
    return found if found and not format_of(path, formats) else None


def is_folder_recording(path: Path, formats: Sequence[Format]) -> bool:
    return any(f.folder_holds and f.claims(path) for f in formats)


def opener_of(path: Path, formats: Sequence[Format]) -> Format | None:
    """The format for a file that is named as a recording, even if none claims it."""
    spare = (f for f in formats if f.fallback and path.name.lower().endswith(f.extensions))
    return format_of(path, formats) or next(spare, None)


def reader_settings(path: Path, options: Json, formats: Sequence[Format] = BUILT_IN) -> Json:
    """What the format of ``path`` takes of a study's ``reader``.

    It may take the study's ``sampling_frequency`` too, and a list of ``channel_names``.
    """
    names = options.get("channel_names")
    stated = {
        "sampling_frequency": options.get("sampling_frequency"),
        "channel_names": names if isinstance(names, list) else None,
        **options.get("reader", {}),
    }
    stated = {key: value for key, value in stated.items() if value is not None}
    found = opener_of(path, formats) if stated else None
    return {key: value for key, value in stated.items() if found and key in found.settings}


def without_secrets(settings: Json, formats: Sequence[Format]) -> Json:
    secret = {key for f in formats for key, rules in f.settings.items() if rules.get("writeOnly")}
    return {key: settings[key] for key in sorted(settings) if key not in secret}


def open_file(
    path: Path, formats: Sequence[Format] = BUILT_IN, settings: Json | None = None
) -> Content:
    """Open a recording by its header. ``path`` is its main file, or its folder.

    ``settings`` go to its format, which must take them all.
    """
    if not (path.is_file() or is_folder_recording(path, formats)):
        raise BidsforgeError("file.missing", "The file does not exist.", "Check the path.", path)
    if path.is_file() and path.stat().st_size == 0:
        raise BidsforgeError("format.empty", "The file is empty.", "Copy it again.", path)
    if refusal := why_unsupported(path, formats):
        raise BidsforgeError.from_finding(refusal)
    if found := opener_of(path, formats):
        _check_settings(path, found, settings or {})
        return found.open(path, **settings or {})
    raise _unclaimed(path, formats)


def _check_settings(path: Path, found: Format, settings: Json) -> None:
    for key, value in settings.items():
        if key not in found.settings:
            message = f"The {found.name} reader has no setting '{key}'."
            fix = suggest(key, found.settings) if found.settings else "Remove it."
            raise BidsforgeError("reader.invalid", message, fix, path)
        rules = found.settings[key]
        for violation in Schema({"properties": {key: rules}}).violations({key: value}):
            message, fix = f"reader.{violation}.", violation.fix
            if rules.get("writeOnly"):
                message, fix = f"reader.{key} must be {violation.expected}.", "Put it in quotes."
            raise BidsforgeError("reader.invalid", message, fix, path)


def _unclaimed(path: Path, formats: Sequence[Format]) -> BidsforgeError:
    if owner := next((f for f in formats if f.folder_holds and f.claims(path.parent)), None):
        cause, fix = f"This file is part of a {owner.name} recording.", "Name its folder instead."
    elif owner := next((f for f in formats if path.suffix.lower() in f.companions), None):
        cause = f"This file only accompanies a {owner.name} recording."
        main = "folder" if owner.folder_holds else f"{next(iter(owner.extensions), 'main')} file"
        fix = f"Name its {main} instead."
    elif alike := [f.name for f in formats if f.magic and path.suffix.lower() in f.extensions]:
        return unreadable(path, " or ".join(alike), "it does not begin as one")
    else:
        cause = f"'{path.suffix}' is not a format that bidsforge reads."
        fix = f"It reads {listing(dict.fromkeys(e for f in formats for e in f.extensions), 30)}."
    return BidsforgeError("format.unknown", cause, fix, path)
