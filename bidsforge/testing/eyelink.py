"""Simulated EyeLink ASC files, laid out as edf2asc writes them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from bidsforge.testing.recordings import PLANTED_NAME, PLANTED_START

_FIXATION, _SACCADE, _BLINK = 0.4, 0.04, 0.12
_BLINK_EVERY = 7

Line = tuple[float, str]


def write_asc(
    path: Path,
    spans: Sequence[tuple[float, float]] = ((1000.0, 1004.0),),
    messages: Iterable[tuple[float, str]] = (),
    *,
    sfreq: float = 500,
    eyes: str = "L",
    seed: int = 0,
) -> Path:
    """``spans`` and ``messages`` are in seconds on the tracker's clock; ``eyes`` is L, R or LR.

    The gaze rests near the centre of a 1920 by 1080 screen, with saccades and blinks.
    """
    rng = np.random.default_rng(seed)
    opened = f"{PLANTED_START:%a %b %d %H:%M:%S %Y}"
    preamble = [
        rf"** CONVERTED FROM C:\Users\{PLANTED_NAME}\eye\s1.edf using edfapi 4.2.1 on {opened}",
        f"** DATE: {opened}",
        "** TYPE: EDF_FILE BINARY EVENT SAMPLE TAGGED",
        "** EYELINK II CL v5.15 Jan 24 2018 (EyeLink 1000 Plus)",
        "**",
        "",
    ]
    notes = [(spans[0][0] - 1, f"Started by {PLANTED_NAME} on {PLANTED_START:%Y-%m-%d}"), *messages]
    lines = [line for span in spans for line in _span(span, sfreq, eyes, rng)]
    lines += [(time, f"MSG\t{_stamp(time)} {text}") for time, text in notes]
    lines.sort(key=lambda line: line[0])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("\n".join([*preamble, *(text for _, text in lines), ""]).encode())
    return path


def _stamp(seconds: float) -> int:
    return int(seconds * 1000 + 1e-6)


def _span(
    span: tuple[float, float], sfreq: float, eyes: str, rng: np.random.Generator
) -> Iterator[Line]:
    start, end = span
    names = [{"L": "LEFT", "R": "RIGHT"}[eye] for eye in eyes]
    declared = "\t".join(["GAZE", *names, f"RATE\t{sfreq:7.2f}\tTRACKING\tCR\tFILTER\t2"])
    opening = [
        *(f">>>>>>> CALIBRATION (HV9,P-CR) FOR {name}: <<<<<<<<<" for name in names),
        f"MSG\t{_stamp(start)} RECCFG CR {sfreq:g} 2 0 {eyes}",
        f"MSG\t{_stamp(start)} GAZE_COORDS 0.00 0.00 1919.00 1079.00",
        "\t".join(["START", f"{_stamp(start)} ", *names, "SAMPLES", "EVENTS"]),
        *("PRESCALER\t1", "VPRESCALER\t1", "PUPIL\tAREA"),
        *(f"EVENTS\t{declared}", f"SAMPLES\t{declared}"),
    ]
    yield from ((start, text) for text in opening)
    times = start + np.arange(round((end - start) * sfreq)) / sfreq
    done = 0
    for kind, seconds in _movements():
        if not len(part := times[done : done + round(seconds * sfreq)]):
            break
        yield from _movement(kind, part.tolist(), 1000 / sfreq, eyes, rng)
        done += len(part)
    yield end, f"END\t{_stamp(end)} \tSAMPLES\tEVENTS\tRES\t  45.00\t  45.00"


def _movements() -> Iterator[tuple[str, float]]:
    while True:
        yield from [("FIX", _FIXATION), ("SACC", _SACCADE)] * (_BLINK_EVERY - 1)
        yield from [("FIX", _FIXATION), ("BLINK", _BLINK)]


def _movement(
    kind: str, times: Sequence[float], period: float, eyes: str, rng: np.random.Generator
) -> Iterator[Line]:
    x, y, pupil = rng.normal((960, 540, 1200), (20, 20, 50)).tolist()
    first, last = _stamp(times[0]), _stamp(times[-1])
    yield from ((times[0], f"S{kind} {eye} {first}") for eye in eyes)
    for time, (dx, dy) in zip(times, rng.normal(0, 0.5, (len(times), 2)).tolist(), strict=True):
        # The right eye lies 10 pixels to the right, so that a test can tell the two apart.
        cells = [
            "   .\t   .\t    0.0"
            if kind == "BLINK"
            else f"{x + dx + 10 * (eye == 'R'):7.1f}\t{y + dy:7.1f}\t{pupil:5.0f}.0"
            for eye in eyes
        ]
        yield time, "\t".join([str(_stamp(time)), *cells, "." * (1 + 2 * len(eyes))])
    measures = {
        "FIX": f"\t{x:7.1f}\t{y:7.1f}\t{pupil:7.0f}",
        "SACC": f"\t{x:7.1f}\t{y:7.1f}\t{x + 20:7.1f}\t{y:7.1f}\t   0.44\t     60",
    }
    ending = f"{first}\t{last}\t{last - first + period:g}{measures.get(kind, '')}"
    yield from ((times[-1], f"E{kind} {eye} {ending}") for eye in eyes)
