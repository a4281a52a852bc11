"""Eye tracking beside a neural recording and on its clock, for all three modalities."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import bidsforge as bf
from bidsforge_cogitate.eye_clock import Code, Fit, fit_clock
from bidsforge_cogitate.files import parse_name
from bidsforge_cogitate.tobii import TobiiGaze

_SCREEN = "StimulusPresentation"
_CODES = range(1, 256)
#: Without a measured drift, a file longer than this many seconds may be off by milliseconds.
_BRIEF = 60.0


@dataclass(frozen=True)
class Run:
    """A run's eye files in the order played, and its codes in seconds on the recording's clock.

    In a recording that joins runs, ``label`` tells their files apart, and ``span`` is the run's
    start and end: the clock is the run's own only between them.
    """

    files: Sequence[Path]
    codes: Sequence[Code]
    label: str = ""
    span: tuple[float, float] | None = None


def attach(
    recording: bf.Recording, events: bf.Events, runs: Sequence[Run]
) -> Iterator[bf.DecodeItem]:
    """For the end of ``bidsforge_decode``. It yields ``events`` too, with the screen described.

    A file that cannot be read or placed is left out with a warning, and nothing is raised.
    """
    screens = []
    for run in runs:
        # BIDS describes the screen in events.json, which a recording without events lacks.
        for item in _place_run(recording.name, run if events.rows else replace(run, codes=())):
            if isinstance(item, bf.Recording) and isinstance(item.source, bf.Gaze):
                screens.append(item.source.screen(item))
            yield item
    if any(screen != screens[0] for screen in screens):
        yield bf.Finding.warning(
            "eye.screens-differ",
            "The eye files describe the screen differently; events.json has the first's values.",
            "For visual angles, take each file's own Screen from its sidecar.",
        )
    if screens:
        screen = {**events.sidecar.get(_SCREEN, {}), **screens[0]}
        events = replace(events, sidecar={**events.sidecar, _SCREEN: screen})
    yield events


def _place_run(name: bf.BidsName, run: Run) -> Iterator[bf.Recording | bf.Finding]:
    paths = [path for path in run.files if "valid_sum" not in path.name.lower()]
    if not paths:
        message = f"There is no eye-tracking file for {run.label or 'this recording'}."
        yield bf.Finding.info("eye.absent", message, "The release lacks some; nothing to do.")
    free = list(run.codes)
    # A replay repeats the codes of the attempt before it, so the last file claims its own first.
    for number, path in reversed(list(enumerate(paths, 1))):
        label = run.label + (f"attempt{number}" if number < len(paths) else "")
        try:
            gaze = _open(path)
            fit = fit_clock(_codes(gaze), free, is_cut_short=_is_cut_short(path))
            items = list(_placed(gaze, fit, name.replace(recording=label), run.span))
        except (bf.BidsforgeError, OSError) as error:
            cause = bf.as_finding(error, path)
            message = f"{cause.message} The recording was converted without this eye tracking."
            yield replace(cause, severity="warning", message=message)
        else:
            yield from items
            start, end = fit.recorded.min(), fit.recorded.max()
            free = [code for code in free if not start <= code[0] <= end]


def _open(path: Path) -> bf.Gaze:
    content = TobiiGaze(path) if path.suffix.lower() == ".csv" else bf.open_file(path)
    if not isinstance(content, bf.Gaze):
        raise bf.unreadable(path, "eye-tracking", "it is neither EyeLink ASC nor Tobii CSV")
    return content


def _is_cut_short(path: Path) -> bool:
    file = parse_name(path)
    return file is not None and file.restart in ("aborted", "interrupted")


def _codes(gaze: bf.Gaze) -> list[Code]:
    """The clock readings that follow each stimulus are messages too, but no codes."""
    log = gaze.log
    return [
        (event.timestamp * log.tick, code)
        for event in log.events
        if event.kind == "message" and (code := event.code or 0) in _CODES
    ]


def _placed(
    gaze: bf.Gaze, fit: Fit, name: bf.BidsName, span: tuple[float, float] | None
) -> Iterator[bf.Recording | bf.Finding]:
    placed = bf.PlacedGaze(gaze, fit.offset, fit.scale, span)
    # Reading every sample now keeps damage a warning, which it would not be while writing.
    kept = next(iter(placed.grids.values()))
    screen = {**gaze.log.screen, **_measures(gaze)}
    sidecar = {"ClockAlignment": _alignment(fit), "Screen": screen, _SCREEN: screen}
    yield bf.Recording(placed, name, sidecar)
    if span and (outside := next(iter(gaze.grids.values())).samples - kept.samples):
        message = f"{bf.plural(outside, 'sample')} from before or after the run, left out."
        fix = "They would lie over another run. To keep them, do not join the runs."
        yield bf.Finding.info("eye.trimmed", message, fix, gaze.path)
    if not fit.has_drift and kept.rows / gaze.log.sfreq > _BRIEF:
        yield bf.Finding.warning(
            "eye.offset-only",
            "The shared codes lie too close together to measure the clocks' drift.",
            "Expect an error that grows from there, by some milliseconds a minute at worst.",
            gaze.path,
        )


def _alignment(fit: Fit) -> dict[str, Any]:
    return {
        "Description": "StartTime and SamplingFrequency are on the recording's clock, fitted to "
        "the codes that both devices were sent. A timestamp of t seconds lies at "
        "Offset + Scale * t there.",
        "Offset": round(fit.offset, 6),
        "Scale": fit.scale,
        "DriftPPM": round((fit.scale - 1) * 1e6, 2) if fit.has_drift else "n/a",
        "MatchedCodes": len(fit),
        "MaxResidual": round(fit.worst_residual, 6),
    }


def _measures(gaze: bf.Gaze) -> dict[str, Any]:
    """The task tells EyeLink the screen's edges, and the distances to its top and bottom, in mm."""
    stated = {}
    for event in gaze.log.events:
        key, _, rest = (event.message or "").partition(": ")
        if key in ("Screen_size_mm", "Screen_distance_mm"):
            try:
                stated[key] = [float(word) / 1000 for word in rest.split()]
            except ValueError:
                continue
    measures: dict[str, Any] = {}
    if len(edges := stated.get("Screen_size_mm", [])) == 4:
        left, top, right, bottom = edges
        measures["ScreenSize"] = [round(abs(right - left), 4), round(abs(top - bottom), 4)]
    if distances := stated.get("Screen_distance_mm"):
        measures["ScreenDistance"] = round(sum(distances) / len(distances), 4)
    return measures
