"""Which files make up a block, and whose block it is, from their names alone."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import bidsforge as bf

_PREFIX = r"(?P<code>.+?)_?Datafile_?(?P<block>.+?)"
CHANNEL_FILE = _PREFIX + r"_ch(?P<channel>\d+)\.mat"
_BLOCK_FILE = _PREFIX + r"_(ch(?P<channel>\d+)|timeStamp)\.mat"
# The amplifier's analog inputs, such as audio and the photodiode, are numbered from here.
_FIRST_ANALOG_INPUT = 129


@dataclass(frozen=True)
class File:
    """``channel`` is None for a block's timeStamp file."""

    path: Path
    code: str
    block: str
    channel: int | None


@dataclass(frozen=True)
class Block:
    """One run of an experiment. ``code`` is the subject's label in the source."""

    code: str
    label: str
    files: Sequence[File]

    @property
    def folder(self) -> Path:
        return self.files[0].path.parent

    @property
    def codes(self) -> set[str]:
        """Every name that the subject goes by here, in lower case."""
        return {code.casefold() for code in (self.code, *(file.code for file in self.files))}

    @property
    def channels(self) -> dict[int, Path]:
        return dict(sorted((f.channel, f.path) for f in self.files if f.channel is not None))

    @property
    def time_stamps(self) -> Path | None:
        return next((file.path for file in self.files if file.channel is None), None)


def block_key(label: object) -> str:
    """A block's label for comparing: a spreadsheet turns 008 into 8."""
    text = str(label).casefold().removesuffix(".0")
    return str(int(text)) if text.isdecimal() else text


def split_prefix(text: str) -> tuple[str, str] | None:
    """The subject's code and the block in ``YAODatafile017``, both for comparing."""
    match = re.fullmatch(_PREFIX, text.strip(), re.IGNORECASE)
    return (bf.to_label(match["code"]).casefold(), block_key(match["block"])) if match else None


def find_blocks(source: Path, aliases: Mapping[str, object]) -> Iterator[Block | bf.Finding]:
    """Codes that ``aliases`` gives one label are one person."""
    together: dict[tuple[Path, str], list[File]] = defaultdict(list)
    for path in bf.find_files(source, _BLOCK_FILE):
        match = re.fullmatch(_BLOCK_FILE, path.name, re.IGNORECASE | re.DOTALL)
        assert match
        channel = int(match["channel"]) if match["channel"] else None
        file = File(path, bf.to_label(match["code"]), match["block"], channel)
        together[path.parent, block_key(file.block)].append(file)
    for files in together.values():
        for code, own in _by_person(files, aliases).items():
            yield from _checked(Block(code, own[0].block, own))


def _by_person(files: list[File], aliases: Mapping[str, object]) -> dict[str, list[File]]:
    owner = _folder_owner(files[0])
    if named := [file.code for file in files if file.code.casefold() == owner.casefold()]:
        return {named[0]: files}
    by_label: dict[str, list[File]] = defaultdict(list)
    for file in files:
        by_label[str(aliases.get(file.code, file.code)).casefold()].append(file)
    people = {min(own, key=lambda f: f.channel or math.inf).code: own for own in by_label.values()}
    recorded = [code for code, own in people.items() if _has_electrodes(own)]
    # Renaming a subject's files tends to miss the audio and the time stamps.
    return {recorded[0]: files} if len(recorded) == 1 else people


def _folder_owner(file: File) -> str:
    """The subject in ``<subject>/eCog``, ``<subject>/<block>`` or ``<subject>_rawdata``."""
    folder = file.path.absolute().parent
    if block_key(folder.name) in ("ecog", block_key(file.block)):
        folder = folder.parent
    return bf.to_label(folder.name.removesuffix("_rawdata"))


def _has_electrodes(files: Sequence[File]) -> bool:
    return any(f.channel is not None and f.channel < _FIRST_ANALOG_INPUT for f in files)


def _checked(block: Block) -> Iterator[Block | bf.Finding]:
    seen: dict[int | None, File] = {}
    for file in block.files:
        if (other := seen.setdefault(file.channel, file)) is not file:
            yield bf.Finding.error(
                "beauchamp.duplicate-file",
                f"Block {block.label} has both {other.path.name} and {file.path.name}, "
                "and is not converted.",
                "Move away the one that does not belong to it.",
                block.folder,
            )
            return
    if not _has_electrodes(block.files):
        yield bf.Finding.warning(
            "beauchamp.no-electrodes",
            f"Left out {bf.listing(file.path.name for file in block.files)}: "
            f"block {block.label} of {block.code} has no electrode.",
            f"If it is another subject's under an old code, pass --set subjects.{block.code}=CODE.",
            block.folder,
        )
        return
    if strays := [f.path.name for f in block.files if f.code.casefold() != block.code.casefold()]:
        yield bf.Finding.warning(
            "beauchamp.mixed-prefixes",
            f"Taken as part of block {block.label} of {block.code}: {bf.listing(strays, 3)}.",
            "Move them away if they are from another recording.",
            block.folder,
        )
    yield block
