"""Running dcm2niix, in a private folder."""

from __future__ import annotations

import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bidsforge.model import Json

# Within dcm2niix's buffers, and with no extension that it would take for another format's.
_LONGEST_LIST = 20_000
_MOST_WARNINGS = 10
_LISTABLE = re.compile(r"(?i)[ -~]{1,250}(?<!\.par)(?<!\.rec)(?<!\.v)(?<! )")


@dataclass(frozen=True)
class Converted:
    """The folder of its output, its complaint if it failed, and its warnings."""

    folder: Path
    complaint: str
    warnings: Sequence[str]

    def images(self) -> dict[Path, Json]:
        """The metadata of each image."""
        return {p.with_suffix(".nii"): _read(p) for p in sorted(self.folder.glob("*.json"))}


def probe(path: Path) -> Json:
    """What dcm2niix learns from one file, since it knows each vendor's private fields."""
    with run_dcm2niix([path], images=False) as done:
        return next(iter(done.images().values()), {})


@contextmanager
def run_dcm2niix(
    files: Sequence[Path], *, images: bool = True, endings: Sequence[str] = ()
) -> Iterator[Converted]:
    """``files`` are DICOM, or else the files of one image, which it knows by these ``endings``.

    The output still holds identifiers, so it stays in the system's temporary folder. No source
    path or series name is in its command or in the names that it writes, and it runs no shell.
    """
    import dcm2niix

    with tempfile.TemporaryDirectory(prefix="bidsforge-") as name:
        target, links = Path(name, "out"), [Path(name, f"in{ending}") for ending in endings]
        target.mkdir()
        for path, link in zip(files, links, strict=False):
            _link(path, link)
        options = ["-g", "i", "-z", "n", "-b", "y" if images else "o", "-f", "image"]
        done = subprocess.run(
            [dcm2niix.bin, *options, "-o", target, *(links[:1] or _input(files, Path(name)))],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
        text = done.stdout.decode(errors="replace")
        errors = re.findall("(?im)^(?:error|unable|.*filesize).*", text)[:1] or [""]
        complaint = _without_paths(errors[0], name, files) or f"exit status {done.returncode}"
        # One of its warnings lacks the end of its line.
        warned = dict.fromkeys(re.findall(r"(?m)^Warning: *(.+?)(?:Philips Scaling.*)?$", text))
        warnings = [_without_paths(line, name, files) for line in list(warned)[:_MOST_WARNINGS]]
        yield Converted(target, complaint if done.returncode else "", warnings)


def _input(files: Sequence[Path], folder: Path) -> list[str | Path]:
    """A list of the files if dcm2niix can read that, since thousands of links are slow to make."""
    paths = [str(path.absolute()) for path in files]
    if len(paths) <= _LONGEST_LIST and all(map(_LISTABLE.fullmatch, paths)):
        listed = folder / "files.txt"
        listed.write_text("\n".join(paths) + "\n", encoding="ascii")
        return ["-s", "y", listed]
    links = folder / "in"
    links.mkdir()
    for number, path in enumerate(files):
        _link(path, links / f"{number:07}.dcm")
    return [links]


def _link(path: Path, link: Path) -> None:
    try:
        link.symlink_to(path.absolute())
    except OSError:  # Windows allows links only to some users.
        shutil.copyfile(path, link)


def _without_paths(text: str, folder: str, files: Sequence[Path]) -> str:
    """They can name someone."""
    paths = (str(file.absolute()) for file in files if "/" in text or "\\" in text)
    for path in sorted(paths, key=len, reverse=True):
        text = text.replace(path, "a file")
    return re.sub(rf"{re.escape(folder)}\S*", "a file", text).strip(" .\r")


def _read(path: Path) -> Json:
    # It copies the scanner's text into JSON unchecked, and writes nan for what is unknown.
    text = re.sub(r"(?<=[\s\[])-?(nan|inf)\b", "null", path.read_text("utf-8", errors="replace"))
    return {
        key: value for key, value in json.loads(text, strict=False).items() if value is not None
    }
