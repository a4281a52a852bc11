"""CTF and MFF of 1 GB, made by repeating a real recording, beside mne-bids. Prints a table.

python benchmarks/vendors.py RECORDING.ds RECORDING.mff; it needs 4 GB of disk and 10 of memory.
"""

import os
import re
import shutil
import struct
import sys
import tempfile
from pathlib import Path

from compare import BIDSFORGE, ONE, PYTHON, measure

SIZE = 10**9
MNE_BIDS = """
import sys, mne, mne_bids
mne.set_log_level("error")
raw, path = mne.io.read_raw(sys.argv[1]), mne_bids.BIDSPath("01", task="a", root=sys.argv[2])
mne_bids.write_raw_bids(raw, path, anonymize={"daysback": 40_000})
"""


def repeat(path: Path, head: int) -> int:
    """Repeat what follows the first ``head`` bytes, and return how often it is there."""
    body = path.read_bytes()[head:]
    with path.open("ab") as file:
        for _ in range(more := SIZE // len(body)):
            file.write(body)
    return more + 1


def lengthen_ctf(folder: Path) -> None:
    times = repeat(next(folder.glob("*.meg4")), 8)
    header = bytearray((path := next(folder.glob("*.res4"))).read_bytes())
    struct.pack_into(">h", header, 1312, times * struct.unpack_from(">h", header, 1312)[0])
    path.write_bytes(header)


def lengthen_mff(folder: Path) -> None:
    """Into one epoch. The recording must have no physiological channels."""
    times, text = repeat(folder / "signal1.bin", 0), (folder / "epochs.xml").read_text()
    begins, ends, blocks = (
        list(map(int, re.findall(rf"<{name}>(\d+)", text)))
        for name in ("beginTime", "endTime", "lastBlock")
    )
    fields = {"beginTime": 0, "endTime": times * (sum(ends) - sum(begins))}
    fields |= {"firstBlock": 1, "lastBlock": times * blocks[-1]}
    epoch = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    (folder / "epochs.xml").write_text(re.sub(r"(?s)(?<=<epoch>).*(?=</epoch>)", epoch, text))


def timed(command: list[object]) -> str:
    """Processor time is the steadier figure on a machine that has other work."""
    before = sum(os.times()[2:4])
    cost = measure(command)
    return f"{cost}, {sum(os.times()[2:4]) - before:.1f} s of CPU"


def main(sources: list[Path]) -> None:
    print("| Work | mne-bids | bidsforge |\n|---|---|---|")
    for source in sources:
        with tempfile.TemporaryDirectory() as folder:
            long, out = Path(folder, source.name), Path(folder, "out")
            shutil.copytree(source, long, copy_function=shutil.copyfile)
            {".ds": lengthen_ctf, ".mff": lengthen_mff}[source.suffix](long)
            ours = timed([*BIDSFORGE, "convert", long, out, "--no-validate", *ONE])
            shutil.rmtree(out)
            theirs = timed([*PYTHON, "-c", MNE_BIDS, long, out])
        print(f"| 1 GB {source.suffix} | {theirs} | {ours} |")


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
