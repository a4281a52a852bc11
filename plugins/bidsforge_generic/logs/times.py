"""A log's columns of times, in seconds and on one clock."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import compress, count, groupby, pairwise
from math import inf
from statistics import median

import bidsforge as bf
from bidsforge_generic.logs.cells import named
from bidsforge_generic.logs.rows import Log

Times = list[float | None]
UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
# No task's events, and nobody's responses, usually come faster than this, in seconds.
FASTEST = 0.02
_BETWEEN_PARTS = 60.0
# Less than a frame of a fast screen, in seconds; and so many later events within one.
_BRIEFEST, _MOST_OVERLAPPING = 0.004, 10


def seconds(log: Log, column: str, *, is_clock: bool = False) -> Times:
    unit = unit_of(log, column, is_clock=is_clock)
    return [None if number is None else round(number * unit, 9) for number in log.floats(column)]


def durations(log: Log, onsets: Iterable[float | None]) -> Times | None:
    """Those that ``duration`` names. No fit tests their unit, so their size has to."""
    if not (column := log.settings.get("duration")):
        return None
    lengths = seconds(log, column)
    if negative := sum(length < 0 for length in lengths if length):
        message = f"The duration is n/a in {bf.plural(negative, 'row')} where it is negative."
        log.doubt("log.value", column, message, "List a mark for no duration under 'missing'.")
    usual = median([length for length in lengths if length and length > 0] or [_BRIEFEST])
    steps = [b - a for a, b in pairwise(sorted({time for time in onsets if time is not None}))]
    if usual < _BRIEFEST or usual > _MOST_OVERLAPPING * median(steps or [inf]):
        fix = f"If that is wrong, give the column's unit, as in 'unit: {{{column}: ms}}'."
        log.doubt("alignment.unit", column, f"The usual duration would be {usual:g} s.", fix)
    return [None if length and length < 0 else length for length in lengths]


def unit_of(log: Log, column: str, *, is_clock: bool = False) -> float:
    """In seconds. For a clock, one ``unit`` for all wins over the program's: the fit tests it."""
    general, own = log.settings.get("unit"), log.table.time_unit
    if stated := _stated(log, column):
        return stated
    if isinstance(general, str):
        if is_clock or _size(general) == own or not _is_programs(log, column):
            return _size(general)
        log.unused(f"'unit' is not applied to {column}, whose unit {log.table.program} fixes.")
    if log.table.program == "Presentation" and not (is_clock or _is_programs(log, column)):
        # Only the log's own columns count tenths; a scenario reckons in milliseconds.
        own = UNITS["ms"]
    return 1.0 if _are_seconds(log.floats(column), own, is_clock) else own


def known_unit(log: Log, column: str) -> float | None:
    """The unit of a column that is not known to hold times from what it is used for."""
    return _stated(log, column) or (log.table.time_unit if _is_programs(log, column) else None)


def _stated(log: Log, column: str) -> float | None:
    stated = log.settings.get("unit")
    units = {log.table.require(c): u for c, u in stated.items()} if isinstance(stated, dict) else {}
    unit = units.get(log.table.require(column))
    return _size(unit) if unit else None


def _is_programs(log: Log, column: str) -> bool:
    column = log.table.require(column)
    return column in log.table.time_columns and column not in log.settings.get("derive", {})


def _size(unit: str) -> float:
    return UNITS.get(unit) or 1 / float(unit.removesuffix("Hz"))


def _are_seconds(numbers: Times, unit: float, is_clock: bool) -> bool:
    """A script may log seconds in a program that counts milliseconds."""
    known = [number for number in numbers if number is not None]
    sizes = (
        [b - a for a, b in pairwise(known) if b > a] if is_clock else [n for n in known if n > 0]
    )
    return bool(sizes) and median(sizes) * unit < FASTEST and any(n % 1 for n in known)


def read_clock(log: Log, is_chosen: list[bool]) -> dict[str, Times]:
    """Each column of ``times`` and ``other_times``, without the cells that are no time."""
    sent, others = (named(log.settings.get(key, [])) for key in ("times", "other_times"))
    clock = {column: seconds(log, column, is_clock=True) for column in {**sent, **others}}
    if all(clock[column][n] is None for column in sent for n in compress(count(), is_chosen)):
        raise log.empty(f"No row of the log has a time in {bf.listing(sent)}.")
    main, end = next(iter(sent)), -inf
    for path in dict.fromkeys(log.paths):
        rows = [n for n, own in enumerate(log.paths) if own == path]
        for column, times in clock.items():
            _drop_stale(log, column, rows, times, clock[main])
            if column != main:
                off = _off_clock({n: (times[n], clock[main][n]) for n in rows}, column in sent)
                _drop(log, column, times, off)
            if column in sent:
                _check_order(log, column, {n: times[n] for n in rows if is_chosen[n]})
        end = _move_after(end, rows, clock)
    return clock


def _drop_stale(log: Log, column: str, rows: list[int], times: Times, main: Times) -> None:
    """Where a trial skips a step, a program may log the time of the last trial that took it."""
    is_items = log.table.program == "OpenSesame" and _is_programs(log, column)
    stale = []
    for time, group in groupby(rows, times.__getitem__):
        first, *later = group
        own = main[first]
        if time and later and (is_items or (own and own < time < (main[later[0]] or 0))):
            stale += later
    if stale:
        message = f"No event for {bf.plural(len(stale), 'time')} left over from the row before."
        fix, place = "That step did not run in those trials.", log.paths[stale[0]]
        line = log.table.lines[stale[0]]
        note = bf.Finding.info("alignment.off-clock", message, fix, place, row=line, column=column)
        log.findings.append(note)
    for n in stale:
        times[n] = None


def _move_after(end: float, rows: list[int], clock: dict[str, Times]) -> float:
    """A task that is resumed starts its clock again; moved on, that looks like a pause."""
    cells = [(times, n, t) for times in clock.values() for n in rows if (t := times[n]) is not None]
    first = min((time for *_, time in cells), default=inf)
    shift = end + _BETWEEN_PARTS - first if first <= end else 0.0
    for times, n, time in cells:
        times[n] = time + shift
    return max((time + shift for *_, time in cells), default=end)


def _off_clock(rows: dict[int, tuple[float | None, float | None]], is_sent: bool) -> list[int]:
    """Marks for "no response" such as 0, -1 or 9999, and times that count from the stimulus.

    Each row has the time in question, and that of the first column of ``times``.
    """
    known = {n: time for n, (time, _) in rows.items() if time is not None}
    main = {n: time for n, (_, time) in rows.items()}
    before, after = _neighbours(main.items(), -inf), _neighbours(reversed(main.items()), inf)
    outside = {n for n, time in known.items() if not before[n] <= time <= after[n]}
    counts = Counter(known.values())
    # A block's start, repeated in each of its rows, lies far from them and is on the clock.
    is_rising = len(counts) > 2 and all(a <= b for a, b in pairwise(known.values()))
    if is_rising:
        outside = {n for n in outside if known[n] <= 0 < (main[n] or 0) and counts[known[n]] == 1}
    elif is_sent:
        outside = {n for n in outside if known[n] <= 0 or counts[known[n]] > 1}
    marks = {known[n] for n in outside}
    lags = [time - own for n, time in known.items() if (own := main[n]) is not None]
    if lags and median(lags) > 0:
        marks |= {time for n, time in known.items() if time <= 0 and time < (main[n] or 0)}
    is_whole = len(marks) > 2 and 2 * len(outside) > len(known)
    return [n for n, time in known.items() if is_whole or time in marks]


def _neighbours(times: Iterable[tuple[int, float | None]], edge: float) -> dict[int, float]:
    """For each row, the second time before it; a late answer may come in the next trial."""
    seen, found = [edge, edge], {}
    for n, time in times:
        found[n] = seen[-2]
        seen += [] if time is None or time == seen[-1] else [time]
    return found


def _drop(log: Log, column: str, times: Times, rows: list[int]) -> None:
    if not rows:
        return
    cells = log.table.texts(column)
    log.findings.append(
        bf.Finding.warning(
            "alignment.off-clock",
            f"No event for {bf.plural(len(rows), 'time')} that cannot be on the log's clock: "
            f"{bf.listing(dict.fromkeys(cells[n] for n in rows), 3)}.",
            "List a mark for no response under 'missing'. Copy times that count from the "
            "stimulus with 'columns', as response_time.",
            log.paths[rows[0]],
            row=log.table.lines[rows[0]],
            column=column,
        )
    )
    for n in rows:
        times[n] = None


def _check_order(log: Log, column: str, times: dict[int, float | None]) -> None:
    """A clock that was reset would put the later rows among the earlier ones."""
    known = [(n, time) for n, time in times.items() if time is not None]
    for (earlier, latest), (n, time) in pairwise(known):
        if time < latest:
            cells = log.table.texts(column)
            raise bf.BidsforgeError(
                "alignment.unordered",
                f"The time goes back from {cells[earlier]} to {cells[n]}.",
                "List a mark for no time under 'missing', or sort the log. If its clock was reset, "
                "skip the rows before that, or join it by 'markers' and 'code' without 'times'.",
                log.paths[n],
                row=log.table.lines[n],
                column=column,
            )
