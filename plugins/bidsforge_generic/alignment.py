"""A recording's log: joined to its markers, anchored on one, or aligned to a channel's pulses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.logs.cells import listed, named
from bidsforge_generic.logs.files import find_logs
from bidsforge_generic.logs.kept import KeptLog, kept_log
from bidsforge_generic.logs.rows import Log
from bidsforge_generic.logs.timed_events import log_events, with_levels
from bidsforge_generic.logs.unused import unused_for_events
from bidsforge_generic.settings import Settings

_ROW_SETTINGS = ("sheet", "unit", "skip", "skip_rows", "missing", "recode", "derive")


@dataclass(frozen=True)
class LogRecipe:
    """The files that match each part of a recording's ``log``, and the other settings.

    ``subject`` is the label in the source, before ``subjects`` replaces it.
    """

    parts: Sequence[Sequence[Path]]
    settings: bf.Json
    subject: str | None = field(default=None, metadata=bf.PRIVATE)


def attach(recording: bf.Recording, settings: Settings) -> bf.Recording:
    given, subject = dict(settings.values.get("alignment", {})), recording.name.subject
    if not given or ("first_pulse" in given and recording.name.datatype != "func"):
        return recording
    for label, own in given.pop("subjects", {}).items():
        given |= own if _is_subject(label, subject or "") else {}
    with settings.request.blaming(*settings.keys_of("alignment")):
        _check(given, is_run=recording.name.datatype == "func")
        patterns, name = listed(given.pop("log")), recording.name
        parts = find_logs(patterns, recording, settings.request)
        if not parts and "first_pulse" in given and not name.run:
            # A task's only run has no number, though its log may. With a second log it is unclear.
            each = (replace(recording, name=name.replace(run=str(n))) for n in (1, 2))
            first, second = (find_logs(patterns, one, settings.request) for one in each)
            parts = [[path for part in (*first, *second) for path in part]] if first else []
    return replace(recording, details=LogRecipe(parts, given, subject))


def shared_logs(recording: bf.Recording, owners: dict[Path, str | None]) -> Iterator[bf.Finding]:
    """A list of stimuli may serve everybody; responses are one person's. Adds to ``owners``."""
    recipe = recording.details
    if not isinstance(recipe, LogRecipe):
        return
    written = named(recipe.settings.get("columns", [])).values()
    if "response_time" in written or recipe.settings.get("beh"):
        for path in (paths[0] for paths in recipe.parts if len(paths) == 1):
            if owners.setdefault(path, recipe.subject) != recipe.subject:
                message = "This log's responses are given to more than one person."
                fix = "Unless they did the task together, put {subject} or {stem} in 'log'."
                yield bf.Finding.warning("alignment.unverified", message, fix, path)


def _is_subject(text: str, subject: str) -> bool:
    return bf.label_key(text.removeprefix("sub-")) == bf.label_key(subject)


def _check(given: bf.Json, *, is_run: bool) -> None:
    how = given.keys() & {"times", "first_pulse", "markers", "anchor"}
    if is_run and how != {"times", "first_pulse"}:
        message = "For an fMRI run, 'alignment' needs 'times' and 'first_pulse', and no markers."
        fix = "Give the log's time at the first pulse, or the column or the rows that have it."
    elif "markers" in given and "anchor" in given:
        message, fix = "'alignment' has both 'markers' and 'anchor'.", "Keep one of them."
    elif "log" not in given:
        message, fix = "'alignment' lacks 'log'.", "Give the log's path or pattern."
    elif not given.keys() & {"times", "markers"} and ("anchor" in given or not given.get("beh")):
        message = "'alignment' lacks 'times'."
        fix = "Give the log's column of event times, or the 'markers' to join its rows to."
    else:
        return
    raise bf.BidsforgeError("study.invalid", message, fix)


def decode(
    recording: bf.Recording, content: bf.Content, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    recipe = recording.details
    if not isinstance(recipe, LogRecipe):
        return
    settings = recipe.settings
    to_pulses = "times" in settings and not settings.keys() & {"markers", "anchor", "first_pulse"}
    if to_pulses and not isinstance(content, bf.Signal):
        message = "Only an EEG, iEEG or MEG recording has channels that a log can be aligned to."
        yield bf.Finding.warning("alignment.invalid", message, "Give it 'alignment: {}'.")
        return
    paths = _paths(recipe)
    log = Log(paths, settings)
    unused_for_events(log)
    try:
        yield from _placed(log, recipe, recording, content, events)
    except bf.AlignmentError as error:
        names = bf.listing(path.name for path in paths)
        message = f"{error.finding.message} The log is {names}."
        raise bf.AlignmentError.from_finding(replace(error.finding, message=message)) from None
    yield from log.findings
    if columns := settings.get("beh"):
        own = {key: settings[key] for key in (*_ROW_SETTINGS, "descriptions") if key in settings}
        own |= {} if columns is True else {"columns": columns}
        yield kept_log(KeptLog(paths, own, is_alone=False), recording.name, {})


def _paths(recipe: LogRecipe) -> list[Path]:
    if recipe.parts and all(len(paths) == 1 for paths in recipe.parts):
        return [paths[0] for paths in recipe.parts]
    names = bf.listing(path.name for paths in recipe.parts if len(paths) > 1 for path in paths)
    raise bf.BidsforgeError(
        "alignment.no-log",
        f"Several logs match this recording: {names}." if names else "It has no log.",
        "Correct 'log' under 'alignment'; or, for a recording that needs none, give its "
        "pattern 'alignment: {}'.",
    )


def _placed(
    log: Log, recipe: LogRecipe, recording: bf.Recording, content: bf.Content, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    from bidsforge_generic.logs.anchor import anchored
    from bidsforge_generic.logs.first_pulse import from_first_pulse
    from bidsforge_generic.logs.join import joined

    known = {option.name for option in fields(bf.AlignOptions)}
    options = bf.AlignOptions(**{k: v for k, v in log.settings.items() if k in known})
    if "first_pulse" in log.settings:
        assert isinstance(content, bf.Image)
        yield from_first_pulse(log, recording, content)
    elif "markers" in log.settings:
        yield with_levels(joined(log, recording, content, events, recipe.subject, options))
    elif "anchor" in log.settings:
        yield with_levels(events + anchored(log, recording, content, events))
    elif "times" in log.settings:
        assert isinstance(content, bf.Signal)
        aligned = bf.align_events(content, *log_events(log, log.chosen()), options)
        yield with_levels(events + aligned.events)
        if aligned.channel not in recording.channels:
            yield aligned.typed_as("MISC")
