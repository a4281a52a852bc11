"""The files that a matrix comes in."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import BidsforgeError, listing, suggest, unreadable
from bidsforge.modalities.staging import BLOCK_BYTES
from bidsforge.tables.matlab import MatFile
from bidsforge.tables.number_text import (
    MISSING,
    NumberText,
    as_number,
    cells_of,
    delimiter_of,
    filled_lines,
)

Array = NDArray[Any]
_RATE_NAME = re.compile(r"fs|sr|s_?rate|sfreq|fsample|sampl\w*(rate|freq\w*)", re.IGNORECASE)


class Store(ABC):
    """``shape`` is the file's own. ``others`` says what it holds beside the matrix."""

    shape: tuple[int, ...]
    dtype = "float64"
    headings: Sequence[str] = ()
    others: Sequence[str] = ()
    shortfall: str | None = None
    stated_rate: float | None = None

    @abstractmethod
    def blocks(self, picks: Sequence[int], *, in_rows: bool) -> Iterator[Array]:
        """Channels by samples. ``in_rows`` says whether each of the file's rows is a channel."""

    def _cut(self, whole: Array, picks: Sequence[int], *, in_rows: bool) -> Iterator[Array]:
        channels = whole.reshape(self.shape) if in_rows else whole.reshape(self.shape).T
        step = _step(len(channels))
        return (channels[list(picks), at : at + step] for at in range(0, channels.shape[1], step))


def open_store(path: Path, variable: str | None) -> Store:
    ending = path.suffix.lower()
    store: Store
    if ending == ".mat":
        store = _Mat(path, variable)
    else:
        store = _Npy(path) if ending == ".npy" else _Text(path)
    if len(store.shape) > 2:
        shape = " by ".join(map(str, store.shape))
        fix = "Save the continuous recording, as channels by samples."
        raise BidsforgeError("format.epoched", f"The array is {shape}, and no matrix.", fix, path)
    if math.prod(store.shape) < 2:
        raise unreadable(path, "matrix", "it holds no samples")
    store.shape = (*store.shape, 1)[:2]
    return store


def _step(channels: int) -> int:
    return max(1, BLOCK_BYTES // (8 * channels))


class _Npy(Store):
    def __init__(self, path: Path) -> None:
        self.path = path
        array = self._mapped()
        if array.dtype.kind not in "iuf":
            raise unreadable(path, "NumPy", "it does not hold real numbers")
        self.shape = array.squeeze().shape
        self.dtype = array.dtype.name if array.dtype.name in ("int16", "float32") else "float64"

    def _mapped(self) -> Array:
        try:
            return np.lib.format.open_memmap(self.path, mode="r")
        except Exception:  # NumPy has several errors for a damaged header.
            cause = "it is damaged or cut short, or holds Python objects"
            raise unreadable(self.path, "NumPy", cause) from None

    def blocks(self, picks: Sequence[int], *, in_rows: bool) -> Iterator[Array]:
        """Mapped anew for each block, so that what was read does not stay in memory."""
        channels, samples = self.shape if in_rows else self.shape[::-1]
        for at in range(0, samples, step := _step(channels)):
            whole = self._mapped().reshape(self.shape)
            yield (whole if in_rows else whole.T)[list(picks), at : at + step].astype(self.dtype)


class _Mat(Store):
    def __init__(self, path: Path, variable: str | None) -> None:
        self.mat = mat = MatFile(path)
        self.name = variable or self._only_matrix()
        top = self.name.partition(".")[0]
        if top not in mat.variables:
            message = f"The file has no variable '{top}'."
            raise BidsforgeError("matrix.variable", message, suggest(top, mat.variables), path)
        self.shape = self._field.shape if "." in self.name else mat.array_shape(self.name)
        others = [name for name in mat.variables if name and name != self.name]
        self.others = [f"the {'rest of' if n == top else 'variable'} {n}" for n in others]
        for name in filter(_RATE_NAME.fullmatch, others):
            if mat.variables[name].is_numeric and mat.variables[name].long_axes == (1,):
                self.stated_rate = next(mat.pieces(name, 1)).item()

    def _only_matrix(self) -> str:
        """Beside a matrix, vectors are its times or markers."""
        arrays = {name: v.long_axes for name, v in self.mat.variables.items() if v.is_numeric}
        long = [name for name, axes in arrays.items() if min(axes, default=0) > 1]
        found = [name for name in long if len(arrays[name]) > 1] or long
        if len(found) == 1:
            return found[0]
        raise BidsforgeError(
            "matrix.variable",
            f"No one variable is the matrix. It has {listing(found or self.mat.variables)}.",
            "Name it in reader.variable, and a struct's field as in 'data.signal'.",
            self.mat.path,
        )

    @cached_property
    def _field(self) -> Array:
        top, *fields = self.name.split(".")
        value = self.mat.read(top)
        for field in fields:
            known = value if isinstance(value, dict) else {}
            if field not in known:
                message = f"'{top}' has no field '{field}'."
                raise BidsforgeError(
                    "matrix.variable", message, suggest(field, known), self.mat.path
                )
            value = known[field]
        if not (isinstance(value, np.ndarray) and value.dtype.kind in "iuf"):
            raise unreadable(self.mat.path, "MATLAB", f"'{self.name}' does not hold real numbers")
        return value.astype(np.float64)

    def blocks(self, picks: Sequence[int], *, in_rows: bool) -> Iterator[Array]:
        """MATLAB stores column after column, so only channels in rows can be read in pieces."""
        if "." in self.name:
            return self._cut(self._field, picks, in_rows=in_rows)
        if in_rows and self.shape[1] > 1:
            return (b[list(picks)] for b in self.mat.pieces(self.name, _step(self.shape[0])))
        whole = next(self.mat.pieces(self.name, self.mat.array_shape(self.name)[-1]))
        return self._cut(whole, picks, in_rows=in_rows)


class _Text(Store):
    def __init__(self, path: Path) -> None:
        lines = dropwhile(lambda line: line[1].startswith(("#", "%")), filled_lines(path))
        if not (head := list(islice(lines, 2))):
            raise unreadable(path, "matrix", "it holds no samples")
        delimiter = delimiter_of(head[-1][1])
        first, last = (cells_of(line[1], delimiter) for line in (head[0], head[-1]))
        if not (first[-1] or last[-1]):
            first.pop()
        # pandas heads unnamed columns with their numbers, and the index with nothing.
        counted = [str(n) for n in range(len(first) + 1)]
        is_counted = first in (counted[:-1], counted[1:], ["", *counted[:-2]])
        is_worded = any(as_number(cell) is None and cell.lower() not in MISSING for cell in first)
        has_samples = any(as_number(cell) is not None and not cell.isdigit() for cell in first)
        if (is_worded and not has_samples) or (
            is_counted and (len(first) > 3 or "." in head[-1][1])
        ):
            self.headings = first
        self.text = NumberText(path, head[0][0] + bool(self.headings), delimiter, len(first))
        rows, self.shortfall = self.text.count()
        self.shape = (rows, len(first))

    def blocks(self, picks: Sequence[int], *, in_rows: bool) -> Iterator[Array]:
        if not in_rows:
            return (block.T for block in self.text.blocks(picks))
        whole = np.concatenate(list(self.text.blocks(range(self.text.width))))
        return self._cut(whole, picks, in_rows=True)
