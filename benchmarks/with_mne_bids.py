"""The script that a lab would write: SOURCE OUT FORMAT, de-identifying, in a loop."""

import sys
from pathlib import Path

import mne
import mne_bids


def main(source: Path, out: Path, form: str) -> None:
    mne.set_log_level("error")
    paths = [source] if source.is_file() else sorted(source.glob("*/*"))
    for number, path in enumerate(p for p in paths if p.suffix not in (".eeg", ".vmrk")):
        raw = mne.io.read_raw(path)
        events = mne.find_events(raw) if "stim" in raw else None
        mne_bids.write_raw_bids(
            raw,
            mne_bids.BIDSPath(root=out, subject=f"{number:04}", task="a"),
            events=events,
            event_id=None
            if events is None
            else {str(code): int(code) for code in set(events[:, 2])},
            anonymize={"daysback": 40_000},
            format=form,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
