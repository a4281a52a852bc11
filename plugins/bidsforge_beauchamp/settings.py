"""The lab's settings struct ``S``: an experiment's blocks, montage, stimuli and codes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import bidsforge as bf
from bidsforge_beauchamp.blocks import Block, block_key, split_prefix

SETTINGS_FILE = r".*Setting.*\.mat"
_CODE_FIELDS = {
    "start": "kStimOn",
    "first_stimulus": "kImageMin",
    "left": "kResponse_leftbutton",
    "right": "kResponse_rightbutton",
}


@dataclass(frozen=True)
class Codes:
    start: int = 80
    first_stimulus: int = 4096
    left: int = 128
    right: int = 129


@dataclass(frozen=True)
class Settings:
    """``blocks`` holds a subject's code and a block, as ``split_prefix`` gives them."""

    path: Path | None = None
    blocks: Sequence[tuple[str, str]] = ()
    task: str = ""
    labels: Sequence[str] = ()
    stimuli: Sequence[str] = ()
    codes: Codes = Codes()

    def covers(self, block: Block) -> bool:
        return any((code, block_key(block.label)) in self.blocks for code in block.codes)


def read_settings(path: Path) -> Settings:
    file = bf.MatFile(path)
    fields = file.read("S")
    if not isinstance(fields, dict) or file.variables["S"].long_axes != (1,):
        raise bf.unreadable(path, "settings", "'S' is not a single struct")
    prefixes = (split_prefix(text) for text in _texts(fields, "fileName", path))
    blocks = [prefix for prefix in prefixes if prefix]
    try:
        codes = {key: int(fields[name]) for key, name in _CODE_FIELDS.items() if name in fields}
    except (TypeError, ValueError):
        raise bf.unreadable(path, "settings", "an event code is not a number") from None
    labels, stimuli = (_texts(fields, name, path) for name in ("chanDesList", "imageNames"))
    return Settings(path, blocks, _task(path, blocks), labels, stimuli, Codes(**codes))


def _task(path: Path, blocks: Sequence[tuple[str, str]]) -> str:
    """The experiment in ``OBJSettingForAll.mat``, without any subject's code."""
    name = bf.to_label(re.split("setting", path.stem, flags=re.IGNORECASE)[0])
    for code, _ in blocks:
        name = re.sub(f"^{code}|{code}$", "", name, flags=re.IGNORECASE)
    return name


def _texts(fields: dict[str, Any], name: str, path: Path) -> list[str]:
    """A cell array of text. An empty cell keeps its place."""
    value = fields.get(name)
    cells = value if isinstance(value, list) else [] if _is_empty(value) else [value]
    if not all(isinstance(cell, str) or _is_empty(cell) for cell in cells):
        raise bf.unreadable(path, "settings", f"'{name}' is not a list of texts")
    return [cell.strip() if isinstance(cell, str) else "" for cell in cells]


def _is_empty(value: Any) -> bool:
    return value is None or not np.size(value)
