"""A log's rows, after the study file's edits."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, groupby
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.logs.cells import as_text, having, key, listed, named

# As PsychoPy logs the times of all key presses.
_LIST = re.compile(rf"\[\s*({bf.NUMBER.pattern})\s*(?P<more>,.*)?\]")


class Log:
    """One table from a log's parts. Each row has its ``number`` among all, and its file."""

    def __init__(self, paths: Sequence[Path], settings: bf.Json) -> None:
        self.settings = settings
        expect = [name for k in ("times", "code") for name in named(settings.get(k, []))]
        expect = expect or list(named(settings.get("columns", [])))
        parts = [bf.read_table(p, sheet=settings.get("sheet"), expect=expect) for p in paths]
        columns = list(dict.fromkeys(column for part in parts for column in part.columns))
        self.as_read = replace(
            parts[0],
            columns=columns,
            rows=[dict.fromkeys(columns) | row for part in parts for row in part.rows],
            lines=[line for part in parts for line in part.lines],
        )
        self.table = replace(self.as_read, rows=[dict(row) for row in self.as_read.rows])
        self.paths = [Path(part.path) for part in parts for _ in part.rows]
        self.numbers = list(range(1, len(self.paths) + 1))
        self.findings = [finding for part in parts for finding in part.findings]
        if not self.paths:
            raise self.empty("The log has a header, and no rows.")
        if "sheet" in settings and self.table.sheet is None:
            self.unused("'sheet' has no effect, since the log has no sheets.")
        self._skip()
        self._declare_missing()
        self._recode()
        for name, recipe in settings.get("derive", {}).items():
            self._derive(name, recipe)

    def __len__(self) -> int:
        return len(self.table.rows)

    def empty(self, message: str) -> bf.BidsforgeError:
        fix = "Check that the task ran and that this is its log, and the settings that choose rows."
        return bf.BidsforgeError("alignment.empty-log", message, fix, self.table.path)

    def unused(self, message: str, *, is_usual: bool = False) -> None:
        """It is usual for one person's log to lack a value that the study's settings name."""
        make = bf.Finding.info if is_usual else bf.Finding.warning
        fix = "Check its spelling, or remove it."
        self.findings.append(make("alignment.unused", message, fix, self.table.path))

    def doubt(self, rule: str, column: str, message: str, fix: str) -> None:
        self.findings.append(bf.Finding.warning(rule, message, fix, self.table.path, column=column))

    def floats(self, column: str) -> list[float | None]:
        name = self.table.require(column)
        lists = [_LIST.fullmatch(cell or "") for cell in self.table.texts(name)]
        cells = [m[1] if m else row[name] for m, row in zip(lists, self.table.rows, strict=True)]
        if several := sum(bool(match and match["more"]) for match in lists):
            message = f"Of the several times in {bf.plural(several, 'cell')}, the first is taken."
            fix = "To keep them all, copy the column under its own name too."
            self.doubt("log.value", name, message, fix)
        numbers = []
        for path, group in groupby(range(len(self)), self.paths.__getitem__):
            own = list(group)
            rows, lines = [{name: cells[n]} for n in own], [self.table.lines[n] for n in own]
            numbers += bf.Table([name], rows, lines, path).numbers(name)
        return numbers

    def chosen(self) -> list[bool]:
        """The rows that ``only`` selects."""
        is_chosen = [True] * len(self)
        for column, values in self.settings.get("only", {}).items():
            found = self._having("only", column, values)
            is_chosen = [a and b for a, b in zip(is_chosen, found, strict=True)]
        if not any(is_chosen):
            cells = {c: dict.fromkeys(self.table.texts(c)) for c in self.settings["only"]}
            held = "; ".join(f"{c} has {bf.listing(filter(None, v))}" for c, v in cells.items())
            raise self.empty(f"No row has the values under 'only': {held}.")
        return is_chosen

    def keep(self, is_kept: Sequence[bool]) -> None:
        rows, lines = compress(self.table.rows, is_kept), compress(self.table.lines, is_kept)
        self.table = replace(self.table, rows=list(rows), lines=list(lines))
        self.paths = list(compress(self.paths, is_kept))
        self.numbers = list(compress(self.numbers, is_kept))

    def _having(self, setting: str, column: str, values: object) -> list[bool]:
        cells = self.table.texts(column)
        found = {str(as_text(value) or "n/a"): having(cells, value) for value in listed(values)}
        if absent := [value for value, rows in found.items() if not any(rows)]:
            message = f"'{setting}' names {bf.listing(absent)}, which no row of {column} has."
            self.unused(message, is_usual=setting == "missing" or len(absent) < len(found))
        return [any(rows[n] for rows in found.values()) for n in range(len(self))]

    def _skip(self) -> None:
        numbers = {n for item in self.settings.get("skip_rows", ()) for n in self._span(item)}
        for column, values in self.settings.get("skip", {}).items():
            numbers.update(compress(self.numbers, self._having("skip", column, values)))
        if len(numbers) == len(self):
            raise self.empty("Every row of the log is skipped.")
        if numbers:
            message = f"{len(numbers)} of {len(self)} rows are skipped, as the study file asks."
            fix = "They are still in the log itself."
            self.findings.append(bf.Finding.info("log.rows-dropped", message, fix, self.table.path))
            self.keep([number not in numbers for number in self.numbers])

    def _span(self, item: int | str) -> range:
        if isinstance(item, int):
            first = last = item + len(self) + 1 if item < 0 else item
        else:
            first, last = map(int, item.split("-"))
        if not 1 <= first <= last <= len(self):
            message = f"'skip_rows' names {item}, and the log's rows are 1 to {len(self)}."
            raise self._invalid(message, "Count from 1, below the header.")
        return range(first, last + 1)

    def _invalid(self, message: str, fix: str) -> bf.BidsforgeError:
        return bf.BidsforgeError("alignment.invalid", message, fix, self.table.path)

    def _declare_missing(self) -> None:
        missing = self.settings.get("missing", {})
        if isinstance(missing, list):
            marks = set(map(key, missing)) - {None}
            cells = [(row, c) for row in self.table.rows for c in row if key(row[c]) in marks]
            if not cells:
                self.unused("No cell has a value that 'missing' names.", is_usual=True)
        else:
            cells = [
                (row, self.table.require(column))
                for column, values in missing.items()
                for row in compress(self.table.rows, self._having("missing", column, values))
            ]
        for row, column in cells:
            row[column] = None

    def _recode(self) -> None:
        for name, values in self.settings.get("recode", {}).items():
            column, new = self.table.require(name), _by_key(values)
            if not any(key(row[column]) in new for row in self.table.rows):
                self.unused(f"No row of {name} has a value that 'recode' names.")
            for row in self.table.rows:
                row[column] = new.get(key(row[column]), row[column])

    def _derive(self, name: str, recipe: bf.Json) -> None:
        """A derived column may take the place of one that the program got wrong."""
        if "compare" in recipe and not recipe.keys() & {"from", "map"}:
            cells = list(self._compared(recipe))
        elif recipe.keys() == {"from", "map"}:
            cells = self._looked_up(name, recipe)
        else:
            message = f"The derived column '{name}' needs either 'compare', or 'from' and 'map'."
            raise self._invalid(message, "Write it as {compare: [a, b]} or {from: a, map: {...}}.")
        for row, cell in zip(self.table.rows, cells, strict=True):
            row[name] = cell
        self.table = replace(self.table, columns=list(dict.fromkeys([*self.table.columns, name])))

    def _compared(self, recipe: bf.Json) -> Iterator[str | None]:
        columns = [list(map(_sole_key, self.table.texts(name))) for name in recipe["compare"]]
        pairs = [(a, b) for a, b in zip(*columns, strict=True) if a and b]
        unlike = [(a, b) for a, b in pairs if key(a) != key(b)]
        close = [(a, b) for a, b in unlike if a.casefold() == b.casefold() or a[0] == "["]
        if odd := close or (unlike if len(unlike) == len(pairs) else []):
            message = (
                f"'compare' takes '{odd[0][0]}' and '{odd[0][1]}' as different, and so "
                f"{bf.plural(len(odd), 'row')} like it."
            )
            fix = "If they mean the same, 'recode' one of the columns."
            self.doubt("log.value", recipe["compare"][0], message, fix)
        for one, other in zip(*columns, strict=True):
            if one is None or other is None:
                yield as_text(recipe.get("missing"))
            elif key(one) == key(other):
                yield as_text(recipe.get("same", 1))
            else:
                yield as_text(recipe.get("different", 0))

    def _looked_up(self, name: str, recipe: bf.Json) -> list[str | None]:
        cells, new = self.table.texts(recipe["from"]), _by_key(recipe["map"])
        if unknown := list(dict.fromkeys(cell for cell in cells if cell and key(cell) not in new)):
            message = f"The map of '{name}' lacks {bf.listing(unknown)}, kept as logged."
            fix = "Add each value, with n/a if it has no counterpart."
            self.findings.append(bf.Finding.warning("log.value", message, fix, self.table.path))
        return [new.get(key(cell), cell) for cell in cells]


def _sole_key(cell: str | None) -> str | None:
    """PsychoPy logs ``['f']`` where it is told to store all keys."""
    return cell and re.sub(r"^\[u?'([^']+)'\]$", r"\1", cell)


def _by_key(values: bf.Json) -> dict[float | str | None, str | None]:
    return {key(old): as_text(new) for old, new in values.items()}
