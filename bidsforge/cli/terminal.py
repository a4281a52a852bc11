"""Printing. Results go to standard output, progress and messages to standard error."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TextIO

from bidsforge.findings import Finding
from bidsforge.report.text import finding_lines, printable

DEBUG: ContextVar[bool] = ContextVar("debug", default=False)
_COLOURS = {"error": "1;31", "warning": "1;33", "info": "36"}


def say(line: str = "") -> None:
    _print(line, sys.stderr)


def show(line: str = "") -> None:
    _print(line, sys.stdout)


def write(text: str) -> None:
    """A table or report: UTF-8 with Unix line ends, whatever the terminal's own settings."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode(errors="replace"))
    sys.stdout.buffer.flush()


def _print(line: str, stream: TextIO) -> None:
    line = printable(line)
    if stream.isatty() and "NO_COLOR" not in os.environ:
        line = re.sub(
            r"^(error|warning|info)(?=:)", lambda m: f"\x1b[{_COLOURS[m[0]]}m{m[0]}\x1b[0m", line
        )
    encoding = stream.encoding or "utf-8"
    print(line.encode(encoding, "replace").decode(encoding), file=stream)


def say_findings(findings: Iterable[Finding], *, verbose: bool = False) -> None:
    for line in finding_lines(findings, verbose=verbose):
        say(line)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None] | None]:
    """A bar on a terminal; nothing in a log."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    # No refresh thread: worker processes are forked while the bar is up.
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False
    ) as bar:
        task = bar.add_task(title, total=None)
        bar.refresh()
        yield lambda done, total: bar.update(task, completed=done, total=total, refresh=True)
