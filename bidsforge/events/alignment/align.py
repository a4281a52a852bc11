"""A log's times on a recording's clock, through the pulses that both know of."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidsforge.events.alignment.clock import Clock, join
from bidsforge.events.alignment.edges import Floats
from bidsforge.events.alignment.evidence import beats_chance, likely_rates, rival_shift
from bidsforge.events.alignment.matching import match
from bidsforge.events.alignment.stretches import FEWEST, Indexes, Search, Stretch, longest_stretch
from bidsforge.findings import BidsforgeError, plural

#: Two frames at 60 Hz and some jitter, in seconds.
TOLERANCE = 0.045
#: In parts per million. Clocks differ by far less; a wrong sampling rate by far more.
MAX_DRIFT = 3000.0
# Rows without a pulse, beside as many pulses without a row, as a share of the matched ones.
_MOST_CONTRADICTED = 0.6
# The fewest rows of a stretch that is kept although the rest of the log is contradicted.
_PART_ROWS = 12
# No wrong sampling rate is off by this factor; a wrong unit is.
_OTHER_UNIT = 9.0
_UNITS = {1e-3: "ms", 1e-4: "10000 Hz", 1e-6: "us"}


class AlignmentError(BidsforgeError):
    """The log does not fit the pulses, or fits them in more than one way."""

    #: For ``alignment.drift``: the recording's seconds in each second of the log.
    rate: float | None = None
    #: For ``alignment.ambiguous``: the seconds between the two places.
    shift: float | None = None
    #: For ``alignment.no-fit``: the part that fits beyond doubt, if the rest contradicts it.
    part: Alignment | None = None


@dataclass(frozen=True)
class Alignment:
    """Each array has one entry a log row, in the log's own order.

    ``pulse_index`` is -1 where no pulse matched. ``times`` holds the pulse's time, or else the
    fitted one, which is only a guess where ``placed`` is false. ``residuals`` is pulse minus
    fitted time, or NaN. ``clock`` places any other time of the same log.
    """

    pulse_index: Indexes
    times: Floats
    residuals: Floats
    placed: NDArray[np.bool_]
    clock: Clock

    @property
    def matched(self) -> NDArray[np.bool_]:
        return self.pulse_index >= 0

    @property
    def drift_ppm(self) -> float:
        """Positive when the recording's clock runs faster than the log's."""
        return (self.clock.rate - 1) * 1e6


def align(
    log_times: ArrayLike,
    pulse_times: ArrayLike,
    *,
    tolerance: float = TOLERANCE,
    max_drift: float = MAX_DRIFT,
    first_event: float | None = None,
) -> Alignment:
    """Match a log's rows to pulses, or raise ``AlignmentError``. All times are in seconds.

    ``tolerance`` is the furthest that a pulse may lie from its fitted time; a precise log is
    held to its own precision. ``max_drift`` is in parts per million. ``first_event`` says about
    when the log's earliest row was recorded, and so settles a log that fits in several places.
    Rows with the same time share a pulse, and a row without a time gets none.
    """
    log, pulses = (np.asarray(times, dtype=np.float64) for times in (log_times, pulse_times))
    if log.ndim != 1 or pulses.ndim != 1 or not (tolerance > 0 and max_drift > 0):
        raise AlignmentError(
            "alignment.invalid",
            "The times must be two flat lists, and tolerance and max_drift above 0.",
            "Give one time for each log row, and one for each pulse.",
        )
    rows = np.unique(log[np.isfinite(log)])
    onsets, positions = np.unique(pulses, return_index=True)
    onsets = onsets[np.isfinite(onsets)]
    if min(len(rows), len(onsets)) < FEWEST:
        raise AlignmentError(
            "alignment.too-few",
            f"The log has {plural(len(rows), 'time')} and the recording "
            f"{plural(len(onsets), 'pulse')}; at least {FEWEST} of each are needed.",
            "Check the log's time column, and the channel.",
        )
    whole = range(len(rows)), range(len(onsets))
    search = Search(rows, onsets, *whole, tolerance, min(max_drift, MAX_DRIFT) / 1e6, first_event)
    stretches = _stretches(search)
    try:
        clock, found = _solve_at_any_rate(search, stretches)
    except AlignmentError as error:
        if (part := _sound_part(search, stretches)) and abs(part.rate - 1) * 1e6 <= max_drift:
            error.part = _by_row(log, search, positions, part, _matched(search, part))
        raise
    _check_drift(clock.rate, max_drift)
    return _by_row(log, search, positions, clock, found)


def _by_row(
    log: Floats, search: Search, positions: Indexes, clock: Clock, found: Indexes
) -> Alignment:
    """From the sorted times of the search to the caller's own rows and pulses."""
    rows, onsets = search.log, search.pulses
    index = np.append(found, -1)[np.where(np.isfinite(log), np.searchsorted(rows, log), -1)]
    fitted, measured = clock(log), np.where(index >= 0, onsets[index], np.nan)
    return Alignment(
        np.where(index >= 0, positions[index], -1),
        np.where(index >= 0, measured, fitted),
        measured - fitted,
        clock.knows(log),
        clock,
    )


def _check_drift(rate: float, max_drift: float) -> None:
    if not 1 / _OTHER_UNIT < rate < _OTHER_UNIT and abs(rate - 1) * 1e6 > max_drift:
        raise _wrong_unit(rate)
    if abs(drift := (rate - 1) * 1e6) > max_drift:
        error = AlignmentError(
            "alignment.drift",
            f"The log fits only if the recording takes {rate:.5g} s for each of its seconds, "
            f"a drift of {drift:.0f} ppm.",
            "Correct the sampling rate, or the unit of the log's times; or raise max_drift.",
        )
        error.rate = rate
        raise error


def _wrong_unit(rate: float) -> AlignmentError:
    message = f"The log fits only if its times are multiplied by {rate:.3g}"
    fix = "Give their unit: in a study file, as 'unit' under 'alignment'."
    for size, unit in _UNITS.items():
        if abs(rate / size - 1) < 0.01:
            message += f", as when the unit is {unit} and they are read as seconds"
            fix = fix.replace("as 'unit'", f"'unit: {unit}'")
    return AlignmentError("alignment.unit", f"{message}.", fix)


def _solve_at_any_rate(search: Search, stretches: list[Stretch]) -> tuple[Clock, Indexes]:
    try:
        return _solve(search, 1.0, stretches)
    except AlignmentError:
        for rate in _other_rates(search):
            try:
                return _solve(search, rate, _stretches(replace(search, log=search.log * rate)))
            except AlignmentError:
                continue
        raise


def _sound_part(search: Search, stretches: list[Stretch]) -> Clock | None:
    """A clock that knows only the stretches in which nearly every row has its pulse."""
    whole = [s for s in stretches if len(s) >= max(_PART_ROWS, 0.8 * (np.ptp(s.rows) + 1))]
    if search.start is not None or not whole or (clock := join(search, whole)).pauses:
        return None
    gaps = pairwise([-np.inf, *(search.log[n] for s in whole for n in s.rows[[0, -1]]), np.inf])
    return replace(clock, unknown=list(gaps)[::2])


def _matched(search: Search, clock: Clock) -> Indexes:
    known = clock.knows(search.log)
    found = np.full(len(search.log), -1)
    found[known] = match(clock(search.log[known]), search.pulses, search.tolerance)
    return found


def _other_rates(search: Search) -> list[float]:
    """A log in another unit is first brought near the pulses' scale, where tolerance applies."""
    log, pulses = search.log, search.pulses
    scale = float(np.median(np.diff(pulses)) / np.median(np.diff(log)))
    rates = likely_rates(log, pulses, search.tolerance)
    if 1 / _OTHER_UNIT < scale < _OTHER_UNIT:
        return rates
    scaled = [scale * rate for rate in likely_rates(log * scale, pulses, search.tolerance)]
    return [10.0 ** round(math.log10(scale)), *scaled, scale, *rates]


def _solve(search: Search, rate: float, stretches: list[Stretch]) -> tuple[Clock, Indexes]:
    log, pulses = search.log, search.pulses
    if not stretches:
        raise _no_fit(search, "nowhere better than chance would")
    clock = join(search, [replace(s, rate=s.rate * rate) for s in stretches])
    predicted, found = clock(log), _matched(search, clock)
    matched = np.count_nonzero(found >= 0)
    overlap = min(_count_between(predicted, pulses), _count_between(pulses, predicted))
    if overlap - matched > _MOST_CONTRADICTED * matched:
        raise _no_fit(search, f"in only {matched} of the {overlap} rows that it should")
    return clock, found


def _count_between(times: Floats, ends: Floats) -> int:
    return int(np.count_nonzero((times >= ends.min()) & (times <= ends.max())))


def _no_fit(search: Search, how: str) -> AlignmentError:
    return AlignmentError(
        "alignment.no-fit",
        f"The log's {len(search.log)} times fit the {len(search.pulses)} pulses {how}.",
        "Check that it is this recording's log. If it is, and its times can be off by more than "
        f"{search.tolerance:g} s, raise tolerance; if it is short, set first_event.",
    )


def _stretches(whole: Search) -> list[Stretch]:
    """The longest stretch, then the longest before and after it, and so on; in order."""
    found, pending = [], [whole]
    while pending:
        search = pending.pop()
        stretch = longest_stretch(search)
        if stretch is None or not _is_sound(search, stretch, is_main=search is whole):
            continue
        found.append(stretch)
        (first, last), (early, late) = stretch.rows[[0, -1]], stretch.pulses[[0, -1]]
        for rows, among in (
            (range(search.rows.start, first), range(search.among.start, early)),
            (range(last + 1, search.rows.stop), range(late + 1, search.among.stop)),
        ):
            if len(rows) < len(search.rows):
                pending.append(replace(search, rows=rows, among=among, start=None))
    return sorted(found, key=lambda stretch: stretch.rows.mean())


def _is_sound(search: Search, stretch: Stretch, *, is_main: bool) -> bool:
    is_credible = search.start is not None or beats_chance(search, stretch)
    is_most = len(stretch) * 2 >= min(len(search.rows), len(search.among))
    shift = rival_shift(search, stretch) if is_credible or is_most else None
    if shift is not None and is_main:
        first = stretch.fitted[0] - (search.log[stretch.rows[0]] - search.log[0]) * stretch.rate
        error = AlignmentError(
            "alignment.ambiguous",
            "The log fits the pulses about equally well in two places: with its first event at "
            f"{min(first, first + shift):.2f} s and at {max(first, first + shift):.2f} s.",
            "List every event that sends a pulse, or set first_event to the time in the "
            "recording of the log's first one.",
        )
        error.shift = abs(shift)
        raise error
    return is_credible and shift is None
