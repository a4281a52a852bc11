"""A run's log, cut wherever the scanner was started again."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsforge_cogitate.logs import LogRow, read_log
from bidsforge_cogitate.trials import Trial

#: The program starts a run at the fourth scanner pulse, so this many volumes precede RunOnset.
DUMMY_VOLUMES = 3


@dataclass(frozen=True)
class Take:
    """What was shown during one scan. Times are on the stimulus computer's clock."""

    rows: Sequence[LogRow]
    trials: Sequence[Trial]

    @property
    def origin(self) -> float | None:
        """The time of RunOnset; None where the log lacks it."""
        return self.rows[0].time if self.rows[0].kind == "RunOnset" else None

    @property
    def standing(self) -> int:
        """The number of its trials that were not played again."""
        return sum(not trial.is_abandoned for trial in self.trials)

    @property
    def length(self) -> float:
        """Seconds from its start to its last stimulus."""
        return (self.trials[-1].onset if self.trials else self.rows[-1].time) - self.rows[0].time


def read_takes(paths: Iterable[Path]) -> list[Take]:
    log = read_log(paths)
    groups: list[list[LogRow]] = []
    for row in log.rows:
        # Times after a relaunch must never be counted from the RunOnset before it.
        is_relaunch = groups and row.kind not in ("Abortion", "Interruption", "Save")
        if not groups or row.kind == "RunOnset" or (is_relaunch and row.path != groups[-1][0].path):
            groups.append([])
        groups[-1].append(row)
    trials = {trial.onset: trial for trial in log.trials}
    takes = (
        Take(rows, [trials[row.time] for row in rows if row.kind == "Stimulus"]) for rows in groups
    )
    return [take for take in takes if take.trials or take.origin is not None]
