"""Events from a log, aligned to a photodiode, audio or TTL channel."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.patterns import compile_pattern
from bidsforge_generic.settings import Settings

_PLACEHOLDER = re.compile(r"\{\w+\}")
_RESERVED = ("onset", "duration", "trial_type", "value", "sample")


@dataclass(frozen=True)
class LogRecipe:
    """The files that match a recording's ``log``, and the other ``alignment`` settings."""

    paths: Sequence[Path]
    settings: bf.Json


def attach(recording: bf.Recording, settings: Settings) -> bf.Recording:
    given = {**settings.request.options.get("alignment", {}), **settings.own.get("alignment", {})}
    if not given or settings.values["alignment"] == {}:
        return recording
    own = given.pop("subjects", {}).get(recording.name.subject, {})
    with settings.request.blaming(*settings.keys_of("alignment")):
        if absent := [key for key in ("log", "times") if key not in given]:
            message = f"'alignment' lacks '{absent[0]}'."
            fix = "Give the log's path as 'log', and its column of event times as 'times'."
            raise bf.BidsforgeError("study.invalid", message, fix)
        paths = _logs(given.pop("log"), recording, settings.request)
    return replace(recording, details=LogRecipe(paths, {**given, **own}))


def _logs(pattern: str, recording: bf.Recording, request: bf.Request) -> list[Path]:
    if not _PLACEHOLDER.search(pattern):
        return [request.path(pattern)]
    assert isinstance(recording.source, Path)
    if "{stem}" in pattern:
        beside = recording.source.parent / pattern.replace("{stem}", recording.source.stem)
        return [beside] if beside.is_file() else []
    root = request.source if request.source.is_dir() else request.source.parent
    wanted = compile_pattern(pattern)
    labels = {"acq": recording.name.entities.get("acq")} | vars(recording.name)
    found = []
    for path in bf.find_files(root, ".*" + re.escape(re.split(r"[}*?/\\]", pattern)[-1])):
        match = wanted.fullmatch(path.relative_to(root).as_posix())
        if match and all(
            _is_label(text, key, labels[key]) for key, text in match.groupdict().items()
        ):
            found.append(path)
    return found


def _is_label(text: str, entity: str, label: str | None) -> bool:
    if entity == "run":
        return label is not None and int(text) == int(label)
    return bf.to_label(re.sub(r"^(sub|ses|task|acq)-", "", text)) == label


def decode(
    recording: bf.Recording, content: bf.Content, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    recipe = recording.details
    if not isinstance(recipe, LogRecipe):
        return
    if not isinstance(content, bf.Signal):
        message = "Only an EEG, iEEG or MEG recording has channels that a log can be aligned to."
        yield bf.Finding.warning("alignment.invalid", message, "Give it 'alignment: {}'.")
        return
    if len(recipe.paths) != 1:
        names = bf.listing(path.name for path in recipe.paths)
        raise bf.BidsforgeError(
            "alignment.no-log",
            f"Several logs match this recording: {names}." if names else "It has no log.",
            "Correct 'log' under 'alignment'; or, for a recording that needs none, give its "
            "pattern 'alignment: {}'.",
        )
    log, sends_pulse = read_log(recipe.paths[0], recipe.settings)
    known = [field.name for field in fields(bf.AlignOptions)]
    options = bf.AlignOptions(**{k: v for k, v in recipe.settings.items() if k in known})
    aligned = bf.align_events(content, log, sends_pulse, options)
    yield events + aligned.events
    if aligned.channel not in recording.channels:
        yield aligned.typed_as("MISC")


def read_log(path: Path, settings: bf.Json) -> tuple[bf.Events, list[bool]]:
    """An event for each cell of each time column, and whether it sends a pulse."""
    pulsed, others = _labels(settings["times"]), _labels(settings.get("other_times", []))
    table = bf.read_table(path, sheet=settings.get("sheet"), expect=list(pulsed))
    unit = {"s": 1.0, "ms": 1e-3, "us": 1e-6}[settings.get("unit", "s")]
    nothing = [None] * len(table.rows)
    kinds = table.texts(settings["trial_type"]) if "trial_type" in settings else nothing
    values = table.texts(settings["value"]) if "value" in settings else nothing
    lengths = table.numbers(settings["duration"]) if "duration" in settings else nothing
    factors = {_factor(name): table.texts(name) for name in settings.get("columns", ())}
    is_chosen = _chosen(table, settings.get("only", {}))
    events, sends_pulse = [], []
    for place, (column, label) in enumerate({**pulsed, **others}.items()):
        times = table.numbers(column)
        if column in pulsed:
            _check_order(table, column, [t if is_chosen[n] else None for n, t in enumerate(times)])
        for n, time in enumerate(times):
            if time is None:
                continue
            # One column of times needs no name beside the trial type.
            parts = [label if len(pulsed) + len(others) > 1 or not kinds[n] else None, kinds[n]]
            length = lengths[n] if place == 0 and "duration" in settings else 0.0
            events.append(
                bf.Event(
                    time * unit,
                    length and length * unit,
                    "/".join(filter(None, parts)),
                    values[n],
                    {name: cells[n] for name, cells in factors.items()},
                )
            )
            sends_pulse.append(column in pulsed and is_chosen[n])
    return bf.Events(events, findings=table.findings), sends_pulse


def _labels(columns: str | list[str] | dict[str, str]) -> dict[str, str]:
    if isinstance(columns, dict):
        return columns
    return {name: name for name in ([columns] if isinstance(columns, str) else columns)}


def _factor(name: str) -> str:
    return f"log_{name}" if name in _RESERVED else name


def _chosen(table: bf.Table, only: bf.Json) -> list[bool]:
    wanted = {
        table.require(column): set(map(str, cells if isinstance(cells, list) else [cells]))
        for column, cells in only.items()
    }
    return [all(row[column] in cells for column, cells in wanted.items()) for row in table.rows]


def _check_order(table: bf.Table, column: str, times: list[float | None]) -> None:
    """A clock that was reset would put the later rows among the earlier ones."""
    latest = -float("inf")
    for time, line in zip(times, table.lines, strict=True):
        if time is not None and time < latest:
            raise bf.BidsforgeError(
                "alignment.unordered",
                f"The time goes back from {latest} to {time}.",
                "Sort the log by time. If its clock was reset, split it into one log a recording.",
                table.path,
                row=line,
                column=column,
            )
        latest = latest if time is None else time
