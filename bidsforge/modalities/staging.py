"""The staging folder: the only place where a job writes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any, BinaryIO

from xxhash import xxh3_128

from bidsforge.findings import BidsforgeError, Finding
from bidsforge.names import BidsName
from bidsforge.privacy.policy import Privacy
from bidsforge.tables.bids_text import by_column_name, json_text, tsv_text

#: How much of a signal is in memory at once.
BLOCK_BYTES = 4 * 2**20
_LARGEST_TEXT = 32 * 2**20


@dataclass(frozen=True)
class StagedFile:
    """A finished output. A ``shared`` one serves a whole session; its first writer wins."""

    xxh128: str
    size: int
    shared: bool = False


def staged_name(name: str, home: str) -> str:
    """Where an output waits. Those of the folder ``home`` wait at the top.

    Making and removing folders is most of what a small job asks of a disk.
    """
    return name[len(home) + 1 :] if name.startswith(f"{home}/sub-") else name


class Output:
    """A file that is checksummed as it is written.

    A large block is written on a second thread, while the caller prepares the next.
    """

    def __init__(self, file: BinaryIO, writer: ThreadPoolExecutor) -> None:
        self._file = file
        self._writer = writer
        self._digest = xxh3_128()
        self._pending: Future[int] | None = None
        self.size = 0

    def write(self, data: Any) -> None:
        """Append bytes or a contiguous array, which the caller must not change afterwards."""
        view = memoryview(data)
        if not view.nbytes:
            return
        view = view.cast("B")
        self._digest.update(view)
        self._wait()
        if len(view) >= 2**18:
            self._pending = self._writer.submit(self._file.write, view)
        else:
            self._file.write(view)
        self.size += len(view)

    def checksum(self) -> str:
        self._wait()
        return self._digest.hexdigest()

    def _wait(self) -> None:
        if self._pending:
            self._pending.result()
            self._pending = None


class Stage:
    """Collects one job's files, their rows for ``scans.tsv``, and its findings."""

    def __init__(self, folder: Path, privacy: Privacy) -> None:
        self.folder = folder
        self.privacy = privacy
        self.home = ""
        self.files: dict[str, StagedFile] = {}
        self.scans: dict[str, str | None] = {}
        self.findings: list[Finding] = []

    @contextmanager
    def open(self, name: BidsName) -> Iterator[Output]:
        with self._claim(name).open("wb") as file, ThreadPoolExecutor(1) as writer:
            output = Output(file, writer)
            yield output
            self.files[str(name)] = StagedFile(output.checksum(), output.size)

    @contextmanager
    def path(self, name: BidsName) -> Iterator[Path]:
        """For a library that needs a path. Prefer ``open``, which reads nothing back."""
        path = self._claim(name)
        yield path
        self.files[str(name)] = StagedFile(file_checksum(path), path.stat().st_size)

    def write_bytes(self, name: BidsName, data: bytes, *, shared: bool = False) -> None:
        self._claim(name).write_bytes(data)
        self.files[str(name)] = StagedFile(xxh3_128(data).hexdigest(), len(data), shared)

    def write_json(self, name: BidsName, data: Mapping[str, Any], *, shared: bool = False) -> None:
        self.write_bytes(name, json_text(by_column_name(data)).encode(), shared=shared)

    def write_tsv(
        self,
        name: BidsName,
        columns: Sequence[str],
        rows: Iterable[Mapping[str, Any]],
        *,
        shared: bool = False,
    ) -> None:
        self.write_bytes(name, tsv_text(columns, rows).encode(), shared=shared)

    def copy(self, name: BidsName, source: Path, size: int | None = None) -> None:
        """Copy ``source``, or its first ``size`` bytes."""
        with self.open(name) as output, source.open("rb") as file:
            for block in read_blocks(file, source.stat().st_size if size is None else size):
                output.write(block)

    def list_scan(self, name: BidsName, start: datetime | None, zone: tzinfo | None = None) -> None:
        """Give ``name`` a row in ``scans.tsv``. ``start`` is the real time; it is shifted here.

        A real time in a known ``zone`` is written as UTC. A shifted one is in no zone.
        """
        if not (start and self.privacy.dated):
            self.scans[str(name)] = None
        elif zone and self.privacy.keep:
            utc = start.replace(tzinfo=zone).astimezone(UTC).replace(tzinfo=None)
            self.scans[str(name)] = utc.isoformat(timespec="microseconds") + "Z"
        else:
            self.scans[str(name)] = self.privacy.date(start).isoformat(timespec="microseconds")

    def note(self, finding: Finding) -> None:
        self.findings.append(finding)

    def _claim(self, name: BidsName) -> Path:
        if str(name) in self.files:
            raise BidsforgeError(
                "plan.collision",
                f"Two outputs of one recording are both named {name}.",
                "Give them different entities.",
            )
        path = self.folder / (place := staged_name(str(name), self.home))
        if "/" in place or not self.home:
            path.parent.mkdir(parents=True, exist_ok=True)
        return path


def read_blocks(file: BinaryIO, size: int, block: int = BLOCK_BYTES) -> Iterator[bytes]:
    """Exactly ``size`` bytes from where ``file`` stands."""
    for done in range(0, size, block):
        yield read_exactly(file, min(block, size - done))


def read_exactly(file: BinaryIO, size: int) -> bytes:
    data = file.read(size)
    if len(data) != size:
        raise BidsforgeError(
            "format.truncated",
            "The file became shorter while it was being read.",
            "Wait until it is fully copied, then run again.",
            file.name,
        )
    return data


def file_checksum(path: Path) -> str:
    """XXH3-128. It guards against damage, not forgery; SHA-256 is slower than copying."""
    digest = xxh3_128()
    with path.open("rb", buffering=0) as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def checksum_among(path: Path, *expected: str) -> str:
    """Its checksum, or an ``expected`` one that it would have but for git's line ends."""
    found = file_checksum(path)
    if found in expected or path.stat().st_size > _LARGEST_TEXT:
        return found
    unix = path.read_bytes().replace(b"\r\n", b"\n")
    forms = () if b"\0" in unix else (unix, unix.replace(b"\n", b"\r\n"))
    return next((c for c in (xxh3_128(form).hexdigest() for form in forms) if c in expected), found)
