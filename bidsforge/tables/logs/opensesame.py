"""OpenSesame's table of variables, with a row for each call of its logger."""

from __future__ import annotations

from collections.abc import Sequence

from bidsforge.tables.logs.program import Program, Rows, blank, matching

_TIMED = r"time_.+|response_time(_.+)?|avg_rt|(average|total)_response_time"


def _claims(header: Sequence[str]) -> bool:
    """Its user chooses the variables to log, so none is always there."""
    if matching("opensesame_(version|codename)|subject_parity|(count|time)_logger", header):
        return True
    usual = ("subject_nr", "experiment_file", "live_row(_.+)?", "count_.+", "time_.+")
    is_there = [bool(matching(name, header)) for name in (*usual, "response_time(_.+)?")]
    return sum(is_there) >= (2 if any(is_there[:3]) else 3)


def _mend(rows: Rows, columns: Sequence[str]) -> None:
    """Where nobody answers, the response is ``None`` and its time is that of the timeout."""
    blank(rows, columns, {"NA", "undefined"})
    responses = matching("response(_.+)?", columns)
    for response in responses:
        time = response.replace("response", "response_time", 1)
        for row in rows if time in columns else ():
            if row[response] == "None":
                row[time] = None
    blank(rows, [*responses, *matching(f"{_TIMED}|correct_response", columns)], {"None"})


PROGRAM = Program("OpenSesame", 1e-3, _TIMED, _claims, _mend)
