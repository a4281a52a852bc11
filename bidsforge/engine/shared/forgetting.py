"""What was removed from a dataset by hand is removed from its ledger too."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import PurePosixPath

from bidsforge.engine.ledger import VERSION, Ledger
from bidsforge.engine.merge import is_editable
from bidsforge.engine.plan import Plan
from bidsforge.engine.workspace import Workspace
from bidsforge.findings import BidsforgeError, Finding
from bidsforge.modalities.staging import file_checksum


def forget_people(ledger: Ledger, plan: Plan) -> Iterator[Finding]:
    """Those whose folder is gone, unless the plan means to make it again."""
    names = [*(job.recording.name for job in plan.jobs), *(r.name for r in plan.refused)]
    planned = {name.root / f"sub-{name.subject}" for name in names}
    records = ledger.folder / "recordings"
    for record in sorted([*records.glob("sub-*/"), *records.glob("derivatives/*/sub-*/")]):
        folder = PurePosixPath(record.relative_to(records).as_posix())
        if folder in planned or (ledger.root / folder).exists():
            continue
        shutil.rmtree(record)
        message = "This folder is gone, so its person was taken out of the ledger and the tables."
        fix = "Nothing to do if that was meant."
        yield Finding.info("output.forgotten", message, fix, str(folder))
        for derived in sorted(ledger.root.glob(f"derivatives/*/{folder}")):
            yield Finding.warning(
                "output.stale",
                "This person is gone from the dataset, but not from this derivative.",
                "Delete the folder, and run the pipeline again.",
                derived.relative_to(ledger.root).as_posix(),
            )


def forget_edited(workspace: Workspace, keys: Iterable[str]) -> None:
    """Take out the checksums of edited files. In an older ledger, take out all that is private."""
    ledger = workspace.ledger
    for key in sorted(ledger.recorded_keys() if ledger.state()["version"] < VERSION else keys):
        with suppress(BidsforgeError):  # Its own job, or validate, reports a damaged entry.
            if entry := ledger.whole(key):
                edited = [
                    name
                    for name, written in entry.outputs.items()
                    if is_editable(name)
                    and (ledger.root / name).is_file()
                    and file_checksum(ledger.root / name) not in (written.xxh128, written.mended)
                ]
                draft = workspace.folder / "entry.json"
                draft.write_bytes(ledger.publish(entry, edited).encode())
                # The entry's time and stamp say what it is current for.
                shutil.copystat(ledger.entry_path(key), draft)
                draft.replace(ledger.entry_path(key))
