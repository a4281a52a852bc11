"""Which scan goes with which part of a log, through restarts and mislabelled series."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import median

import bidsforge as bf
from bidsforge_cogitate.fmri.takes import DUMMY_VOLUMES, Take

REPETITION_TIME = 1.5
# Seconds by which two computers' clocks may part during a visit.
_TOLERANCE = 2.0
# A run that is further than this from the others may have begun a pulse late.
_SLIP = 1.0
# A scanner left running for longer than this after the log's last row is worth a look.
_OVERRUN = 60.0
_BY_RULE = "with a rule under 'series' that matches its Subject and SeriesNumber."


@dataclass(frozen=True)
class Pair:
    """A scan to convert, and the position of its take; without one it gets no events.

    ``part`` counts the earlier scans of a run that was resumed, and is 0 for the run itself.
    """

    run: int
    scan: bf.Scan
    take: int | None = None
    part: int = 0


def step(scan: bf.Scan) -> float:
    return scan.repetition_time or REPETITION_TIME


def _spare(scan: bf.Scan, take: Take) -> float:
    """Seconds for which the scan went on after the take's last stimulus."""
    return (scan.volumes - DUMMY_VOLUMES) * step(scan) - take.length


def _offset(scan: bf.Scan, take: Take) -> float | None:
    """Between the scanner's clock and the stimulus computer's, if these belong together."""
    if scan.moment is None or take.origin is None:
        return None
    return (scan.moment - datetime(2000, 1, 1)).total_seconds() - take.origin


class Pairing:
    """One person's scans and takes, each by run number and in order.

    Names and lengths decide. Where the two clocks agree over several runs, they decide what is
    left open, and expose a series that has another run's name.
    """

    def __init__(self, scans: Mapping[int, Sequence[bf.Scan]], takes: Mapping[int, Sequence[Take]]):
        self.scans, self.takes = scans, takes
        self.offset = self._agreed_offset()

    def _agreed_offset(self) -> float | None:
        scans = [(run, scan) for run, own in self.scans.items() for scan in own]
        offsets = [
            (offset, run == named)
            for run, own in self.takes.items()
            for take in own
            for named, scan in scans
            if (offset := _offset(scan, take)) is not None
        ]

        def support(offset: float) -> tuple[int, int]:
            near = [is_named for other, is_named in offsets if abs(other - offset) <= _TOLERANCE]
            return len(near), sum(near)

        best = max((offset for offset, _ in offsets), key=support, default=None)
        agreeing, named = (0, 0) if best is None else support(best)
        if best is None or (agreeing < 3 and named < 2):
            return None
        return median(offset for offset, _ in offsets if abs(offset - best) <= _TOLERANCE)

    def _is_simultaneous(self, scan: bf.Scan, take: Take) -> bool:
        own = _offset(scan, take)
        return own is not None and self.offset is not None and abs(own - self.offset) <= _TOLERANCE

    def pairs(self, run: int) -> Iterator[Pair | bf.Finding]:
        scans, takes = self.scans.get(run, ()), self.takes.get(run, ())
        if not (scans and takes):
            longest = max(reversed(scans), key=lambda scan: scan.volumes, default=None)
            yield from [Pair(run, longest)] if longest else []
            return
        main = max(reversed(range(len(takes))), key=lambda n: takes[n].standing)
        earlier = [n for n, take in enumerate(takes) if take.standing and n != main]
        used: list[bf.Scan] = []
        for part, position in enumerate([main, *earlier]):
            found = [s for s in self._candidates(scans, takes, position) if s not in used]
            if len(found) == 1:
                used += found
                problem = self._problem(run, found[0], takes[position])
                is_usable = problem is None or problem.severity != "error"
                yield from [problem] if problem else []
                yield Pair(run, found[0], position if is_usable else None, part)
            else:
                yield _unpaired(run, found, takes[position])

    def _candidates(
        self, scans: Sequence[bf.Scan], takes: Sequence[Take], at: int
    ) -> Sequence[bf.Scan]:
        take = takes[at]
        if timed := [scan for scan in scans if self._is_simultaneous(scan, take)]:
            return timed
        fitting = [scan for scan in scans if _spare(scan, take) >= 0]
        if len(scans) == len(takes) and (scans[at] in fitting or not fitting):
            return [scans[at]]
        return fitting or [max(scans, key=lambda scan: scan.volumes)]

    def _problem(self, run: int, scan: bf.Scan, take: Take) -> bf.Finding | None:
        log, is_timed = take.rows[0].path, self._is_simultaneous(scan, take)
        if take.origin is None:
            message = f"The log has no RunOnset to count from, so run {run} gets no events."
            fix = "Restore the log from the release."
            return bf.Finding.error("cogitate.no-run-onset", message, fix, log)
        if not is_timed and (problem := self._clock_problem(run, scan, take)):
            return problem
        spare = _spare(scan, take)
        if spare < 0:
            message = f"{scan.label} ends {-spare:.0f} s before the log's last stimulus"
            if is_timed:
                message += ". It was stopped early, and later events are left out."
                return bf.Finding.warning("cogitate.log-length", message, "Check the run.", log)
            message += f", so it may not be this log's scan. Run {run} gets no events."
            fix = f"Check that the series is whole. If it is another run, name it {_BY_RULE}"
            return bf.Finding.error("cogitate.log-length", message, fix, log)
        if (idle := spare - (take.rows[-1].time - take.rows[0].time - take.length)) > _OVERRUN:
            message = f"{scan.label} goes on for {idle:.0f} s after the log's end."
            fix = "Check that the log is whole, and that the two belong together."
            return bf.Finding.warning("cogitate.log-length", message, fix, log)
        own = _offset(scan, take)
        if own is not None and self.offset is not None and abs(own - self.offset) > _SLIP:
            message = (
                f"{scan.label} and its log start {abs(own - self.offset):.1f} s out of step with "
                "this person's other runs, so its onsets may be off by that much."
            )
            fix = "Unless the stimulus computer was restarted, check for a missed scanner pulse."
            return bf.Finding.warning("cogitate.clocks-differ", message, fix, log)
        return None

    def _clock_problem(self, run: int, scan: bf.Scan, own: Take) -> bf.Finding | None:
        """Whether the clocks give the scan, or its take, to another."""
        fix = f"Give the right series 'task: Dur' and 'run: N', or skip the wrong one, {_BY_RULE}"
        for other, takes in self.takes.items():
            if any(self._is_simultaneous(scan, take) for take in takes):
                log = "an abandoned attempt" if other == run else f"the log of run {other}"
                message = f"{scan.label} started together with {log}, so it gets no events."
                return bf.Finding.error("cogitate.mislabelled-run", message, fix, scan.path)
        for rival in (each for scans in self.scans.values() for each in scans):
            if self._is_simultaneous(rival, own):
                message = f"The log of run {run} started together with {rival.label}."
                return bf.Finding.error("cogitate.mislabelled-run", message, fix, scan.path)
        return None


def _unpaired(run: int, found: Sequence[bf.Scan], take: Take) -> bf.Finding:
    log = take.rows[0].path
    if not found:
        message = f"No scan is left for {bf.plural(take.standing, 'trial')} of run {run}."
        fix = "They are only in the behavioural table. Check that no series is missing."
        return bf.Finding.warning("cogitate.unpaired-run", message, fix, log)
    names = bf.listing(scan.label for scan in found)
    message = f"Run {run} is not converted, as its log fits several scans: {names}."
    return bf.Finding.error(
        "cogitate.unpaired-run", message, f"Skip each wrong one {_BY_RULE}", log
    )
