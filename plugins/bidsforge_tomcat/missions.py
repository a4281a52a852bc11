"""Minecraft missions: which attempt counts, and the testbed's messages."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import bidsforge as bf
from bidsforge_tomcat.release import Log, Span


@dataclass(frozen=True)
class Attempt:
    task: str
    start: float
    stop: float
    log: Log | None


def last_attempt(
    attempts: Iterable[Attempt], group: str, task: str, findings: list[bf.Finding]
) -> tuple[Span, Log | None] | None:
    """Some missions were begun again; the release keeps the last attempt too."""
    ordered = sorted((a for a in attempts if a.task == task), key=lambda a: a.start)
    if not ordered:
        return None
    last = ordered[-1]
    if len(ordered) > 1:
        message = f"{group}: {task} was begun {len(ordered)} times; only the last is converted."
        findings.append(bf.Finding.info("tomcat.mission-repeated", message, "Nothing to do."))
    if last.stop <= last.start:
        message = f"{group}: {task} stops before it starts, so it is left out."
        fix = "Use a later release, or correct the mission's times."
        findings.append(bf.Finding.warning("tomcat.mission-times", message, fix))
        return None
    return Span(last.start, last.stop - last.start), last.log


def team_score(message: Any) -> int:
    """Releases before 2026 encoded each message twice."""
    try:
        while isinstance(message, str):
            message = json.loads(message)
        return int(message["data"]["scoreboard"]["TeamScore"])
    except (ValueError, KeyError, TypeError):
        raise bf.BidsforgeError(
            "tomcat.task-log",
            "A scoreboard message has no data.scoreboard.TeamScore.",
            "Check that the mission's messages are whole.",
        ) from None
