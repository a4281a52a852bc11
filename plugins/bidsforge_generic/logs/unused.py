"""Settings that have no effect beside the others."""

from __future__ import annotations

from collections.abc import Sequence

import bidsforge as bf
from bidsforge_generic.logs.cells import named
from bidsforge_generic.logs.rows import Log

_PULSES = ("channel", "reference", "audio", "threshold", "polarity")
_FIT = ("tolerance", "max_drift", "first_event")
_EVENTS = ("other_times", "only", "trial_type", "value", "duration", "columns")


def unused_for_events(log: Log) -> None:
    given = log.settings.keys()
    idle: dict[str, Sequence[str]]
    if "markers" in given:
        idle = {"with 'markers'": (*_PULSES, "value")}
        idle["without 'times'"] = () if "times" in given else (*_FIT, "other_times")
        idle["with 'code' or 'times'"] = ("trust_order",) if given & {"code", "times"} else ()
    else:
        idle = {"without 'markers'": ("code", "trust_order")}
        idle["with 'anchor'"] = (*_PULSES, *_FIT) if "anchor" in given else ()
        idle["without 'times'"] = () if "times" in given else (*_PULSES, *_FIT, *_EVENTS)
        idle["with 'audio'"] = ("polarity",) if log.settings.get("audio") else ()
    idle["with 'first_pulse'"] = (*_PULSES, *_FIT) if "first_pulse" in given else ()
    idle["without 'first_pulse'"] = () if "first_pulse" in given else ("skipped_pulses",)
    for reason, keys in idle.items():
        for key in sorted(given & keys):
            log.unused(f"'{key}' has no effect {reason}.")
    written = list(named(log.settings.get("columns", [])).values())
    kept = log.settings.get("beh") or []
    written += log.table.columns if kept is True else named(kept).values()
    unused_for_columns(log, written)


def unused_for_columns(log: Log, written: Sequence[str]) -> None:
    """``written`` holds the names under which the log's columns are published."""
    settings = log.settings
    names = {*written, *(f"log_{name}" for name in written)}
    if idle := [name for name in settings.get("descriptions", {}) if name not in names]:
        log.unused(f"'descriptions' names {bf.listing(idle)}, which is not written.")
    is_timed = settings.keys() & {"times", "duration"} or "response_time" in written
    if isinstance(settings.get("unit"), str) and not is_timed:
        log.unused("'unit' has no effect without times; give it by column, as {rt: ms}.")
    keys = ("times", "other_times", "code", "trial_type", "value", "duration", "columns", "beh")
    read = [*written, *settings.get("only", {})]
    read += [
        name
        for key in keys
        if not isinstance(v := settings.get(key, []), bool)
        for name in named(v)
    ]
    pulse = settings.get("first_pulse")
    read += named(pulse) if isinstance(pulse, str | dict) else ()
    for recipe in settings.get("derive", {}).values():
        read += recipe.get("compare") or [recipe["from"]]
    used = set(map(log.table.find, read))
    for key in ("unit", "missing", "recode", "derive"):
        columns = settings[key] if isinstance(settings.get(key), dict) else ()
        if idle := [name for name in columns if log.table.require(name) not in used]:
            log.unused(f"'{key}' names {bf.listing(idle)}, which is neither written nor used.")
