"""Images in zip and tar archives, and gzipped DICOM.

Members are unpacked into a private temporary folder: all of them once, to read their headers, and
then those of one image for as long as it is converted. No member chooses the folder it is put in.
"""

from __future__ import annotations

import gzip
import lzma
import re
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from bidsforge.findings import BidsforgeError, unreadable
from bidsforge.modalities.content import Content
from bidsforge.modalities.images.converted import ConvertedImage
from bidsforge.modalities.images.scan import Retimable
from bidsforge.model import Source

MOST_BYTES, MOST_FILES, MOST_LEVELS = 2**37, 10**6, 3
#: Beyond its first gibibyte, an archive may unpack to this many times its size.
MOST_GROWTH = 200
#: What reading a damaged, encrypted or oddly compressed archive raises.
DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError),
    *(EOFError, RuntimeError),
)
_TAR = re.compile(r"(?i).*\.(tar(\.(gz|bz2|xz))?|tgz|tbz2?|txz)", re.DOTALL)
_CLUTTER = re.compile(r"(.*/)?(__MACOSX/.*|\.[^/]+|Thumbs\.db)", re.DOTALL)
Opener = Callable[[], IO[bytes] | gzip.GzipFile | None]


@dataclass(frozen=True)
class Member:
    """``place`` is its number in ``archive``, and in each archive within that.

    A file that was never packed has no place.
    """

    archive: Path
    place: tuple[int, ...] = ()


def is_packed(name: str) -> bool:
    name = name.lower()
    is_gzipped = name.endswith(".gz") and ".nii." not in name
    return bool(_TAR.fullmatch(name)) or name.endswith(".zip") or is_gzipped


def entries(archive: Path) -> Iterator[tuple[str, Opener]]:
    """Each file's name, and how to open it before the next is asked for. A link opens as None."""
    if _TAR.fullmatch(archive.name):
        with tarfile.open(archive, "r:*") as tar:
            for info in (info for info in tar if not info.isdir()):
                yield info.name, partial(tar.extractfile, info) if info.isfile() else lambda: None
    elif archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as packed:
            for item in (item for item in packed.infolist() if not item.is_dir()):
                yield item.filename, partial(packed.open, item)
    else:
        yield archive.stem, partial(gzip.GzipFile, archive)


class Unpacker:
    """``members`` tells where each file under ``folder`` came from; ``links`` were left out."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.members: dict[Path, Member] = {}
        self.links: list[str] = []
        self._folders: dict[object, Path] = {}
        self._bytes = self._files = 0

    def unpack(self, archive: Path, wanted: Collection[tuple[int, ...]] | None = None) -> None:
        """All of it, or the members at the ``wanted`` places."""
        room = shutil.disk_usage(self.folder).free * 9 // 10
        self._bytes = min(MOST_BYTES, room, 2**30 + MOST_GROWTH * archive.stat().st_size)
        self._files = MOST_FILES
        steps = wanted and {place[:n] for place in wanted for n in range(1, len(place) + 1)}
        try:
            self._unpack(archive, Member(archive), set(steps) if steps else None, archive.parent)
        except DAMAGE as error:
            cause = f"it is damaged or encrypted ({type(error).__name__})"
            raise unreadable(archive, "archive", cause) from None

    def _unpack(
        self, path: Path, outer: Member, wanted: set[tuple[int, ...]] | None, beside: object
    ) -> None:
        if len(outer.place) >= MOST_LEVELS:
            raise _over_limit(outer.archive, f"has archives more than {MOST_LEVELS} deep")
        is_single = not (_TAR.fullmatch(path.name) or path.suffix.lower() == ".zip")
        for number, (name, opener) in enumerate(entries(path)):
            member = Member(outer.archive, (*outer.place, number))
            if _CLUTTER.fullmatch(name) or (wanted is not None and member.place not in wanted):
                continue
            inner = PurePosixPath(name.replace("\\", "/"))
            target = self._target(beside if is_single else (outer, inner.parent), inner.name)
            if not self._copy(opener, target, outer.archive):
                self.links.append(inner.name)
            elif is_packed(target.name):
                self._unpack(target, member, wanted, (outer, inner.parent))
                target.unlink()
            else:
                self.members[target] = member
            if wanted is not None:
                wanted.discard(member.place)
                if not wanted:
                    return

    def _target(self, origin: object, name: str) -> Path:
        """Files that lay side by side do so again, since some belong together."""
        name = (
            re.sub(r'[\0-\x1f<>:"|?*]|^\.*$', "_", name)
            .encode(errors="replace")[-200:]
            .decode(errors="ignore")
        )
        if origin not in self._folders or (self._folders[origin] / name).exists():
            self._folders[origin] = Path(tempfile.mkdtemp(dir=self.folder))
        return self._folders[origin] / name

    def _copy(self, opener: Opener, target: Path, archive: Path) -> bool:
        self._files -= 1
        if self._files < 0:
            raise _over_limit(archive, f"has more than {MOST_FILES} files")
        if (file := opener()) is None:
            return False
        with file, target.open("xb") as output:
            while block := file.read(2**20):
                self._bytes -= len(block)
                if self._bytes < 0:
                    raise _over_limit(archive, "grows beyond the limit, or the room in TMPDIR")
                output.write(block)
        return True


def _over_limit(archive: Path, cause: str) -> BidsforgeError:
    fix = "Unpack it yourself, and convert the folder."
    return BidsforgeError("image.archive-limit", f"This archive {cause}.", fix, archive)


@contextmanager
def unpacked(members: Sequence[Member]) -> Iterator[list[Path]]:
    wanted: dict[Path, list[tuple[int, ...]]] = {}
    for member in (member for member in members if member.place):
        wanted.setdefault(member.archive, []).append(member.place)
    with tempfile.TemporaryDirectory(prefix="bidsforge-") as folder:
        unpacker = Unpacker(Path(folder))
        for archive, places in wanted.items():
            unpacker.unpack(archive, places)
        paths = {member: path for path, member in unpacker.members.items()}
        yield [paths[member] if member.place else member.archive for member in members]


@dataclass(frozen=True)
class PackedSource:
    """``source`` names archives where its files are ``members`` of them."""

    source: Any
    members: tuple[Member, ...] = field(repr=False)

    @classmethod
    def of(cls, source: Any, files: Sequence[Path], origins: Mapping[Path, Member]) -> Source:
        members = tuple(origins.get(path, Member(path)) for path in files)
        archives = tuple(dict.fromkeys(member.archive for member in members))
        moved = {"files": archives} if hasattr(source, "files") else {"path": archives[0]}
        return cls(replace(source, **moved), members)

    def retimed(self, repetition_time: float) -> Source:
        is_timed = isinstance(self.source, Retimable)
        return replace(self, source=self.source.retimed(repetition_time)) if is_timed else self

    def open(self) -> Content:
        if hasattr(self.source, "files"):
            image = self.source.open()
            assert isinstance(image, ConvertedImage)
            image.fetch = partial(unpacked, self.members)
            return image
        # A reader that opens its file at once needs it for as long as it lives.
        with ExitStack() as stack:
            paths = stack.enter_context(unpacked(self.members))
            content: Content = replace(self.source, path=paths[0]).open()
            content.files = [self.members[0].archive]
            weakref.finalize(content, stack.pop_all().close)
        return content
