"""A BIDS dataset that no plugin made, for pipelines that claim to work on any."""

import json

import pandas as pd

from bidsforge import testing


def write_table(path, columns):
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, na_rep="n/a")


def plain_dataset(
    root, data, sfreq, events, types, *, subject="01", positions=None, system="CapTrak", **sidecar
):
    """``types`` gives each channel's type by name; ``events`` its columns. Gives the stem."""
    datatype = "ieeg" if "ECOG" in types.values() else "eeg"
    folder = root / f"sub-{subject}" / datatype
    stem = folder / f"sub-{subject}_task-a"
    header = stem.with_name(f"{stem.name}_{datatype}.vhdr")
    testing.write_brainvision(header, data, list(types), sfreq, start=None)
    header.with_suffix(".json").write_text(json.dumps({"PowerLineFrequency": 50, **sidecar}))
    (root / "dataset_description.json").write_text('{"Name": "Plain", "BIDSVersion": "1.10.0"}')
    write_table(f"{stem}_channels.tsv", {"name": list(types), "type": list(types.values())})
    write_table(f"{stem}_events.tsv", {"onset": events["onset"], "duration": 0, **events})
    if positions is not None:
        axes = dict(zip("xyz", positions.T, strict=True))
        names = list(types)[: len(positions)]
        write_table(folder / f"sub-{subject}_electrodes.tsv", {"name": names, **axes})
        frame = json.dumps({"EEGCoordinateSystem": system})
        (folder / f"sub-{subject}_coordsystem.json").write_text(frame)
    return stem
