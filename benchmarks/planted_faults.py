"""Which of the planted faults the official validator finds on its own."""

import shutil
import sys
import tempfile
from pathlib import Path

from bidsforge.checks.official import official_findings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from faults import FAULTS, good_dataset


def main() -> None:
    print("| Fault | bidsforge's rule | Official validator alone |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        _, good = good_dataset(Path(folder))
        usual = {finding.rule for finding in official_findings(good)}
        for fault in FAULTS:
            copy = shutil.copytree(good, Path(folder) / "copy")
            fault.plant(copy)
            new = [
                f for f in official_findings(copy) if f.rule not in usual and f.severity != "info"
            ]
            found = ", ".join(sorted({f"{f.severity} {f.rule[5:]}" for f in new}))
            print(f"| {fault.name} | `{fault.rule}` | {found or 'nothing'} |", flush=True)
            shutil.rmtree(copy)


if __name__ == "__main__":
    main()
