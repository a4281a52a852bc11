"""How converting a ToMCAT database scales: with a task's length, and with the number of groups.

Usage: python benchmarks/tomcat.py [SECONDS] [GROUPS]
"""

import resource
import sqlite3
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import bidsforge
from bidsforge_tomcat import simulate

SIGNALS = ("eeg_raw", "fnirs_raw", "gaze_raw")
SYNC = ("eeg_sync", "fnirs_sync", "ekg_sync", "gsr_sync")
FIRST = "exp_2022_09_30_10"


def build(path, seconds, groups):
    """One simulated group at rest, and copies of it under other names. Gives the signal rows."""
    simulate.write_sqlite(path, simulate.Study.of(3, seconds=seconds, tasks=["rest_state"]), SYNC)
    with closing(sqlite3.connect(path)) as connection, connection:
        for table in (*SIGNALS, "data_validity", "rest_state_task"):
            columns = [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
            for copy in range(1, groups):
                changed = {
                    "group_session": f"'exp_2022_10_{copy // 20 + 1:02}_{copy % 20:02}'",
                    "participant": f"participant + {3 * copy} * (participant > 0)",
                }
                selected = ", ".join(changed.get(column, column) for column in columns)
                connection.execute(
                    f"INSERT INTO {table} SELECT {selected} FROM {table} WHERE group_session = ?",
                    [FIRST],
                )
        return sum(connection.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in SIGNALS)


def convert(path):
    """Processor seconds, and the peak of memory in MB."""
    began = time.process_time()
    result = bidsforge.convert(path, path.with_name("bids"), session="g012", validate=False)
    assert [outcome.status for outcome in result.outcomes] == ["converted"] * 15
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(seconds=120, groups=20):
    print("| Task length | Groups | Rows in the database | One group, CPU time | Peak memory |")
    print("|---|---|---|---|---|")
    for length, count in ((seconds, 1), (10 * seconds, 1), (seconds, groups)):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "tomcat.db")
            rows = in_new_process(build, path, length, count)
            took, peak = in_new_process(convert, path)
        print(f"| {length} s | {count} | {rows:,} | {took:.1f} s | {peak:.0f} MB |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
