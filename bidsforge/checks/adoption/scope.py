"""Which subjects to check: those named, or those on whom a change in git bears."""

from __future__ import annotations

import re
import subprocess
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from pathlib import Path

from bidsforge.checks.adoption import validator_config
from bidsforge.checks.context import table_or_none
from bidsforge.checks.participants import EMPTY_ROOM
from bidsforge.engine.dataset import Dataset
from bidsforge.findings import BidsforgeError, suggest
from bidsforge.tables.participants import ID
from bidsforge.text import decode_field

_OWN = re.compile(r"(?:derivatives/[^/]+/)?(?:\.bidsforge/recordings/(?:.*?/)??)?sub-([^/_.]+)/")
#: Files at the top that subjects inherit, and settings that change how they are judged.
_SHARED = re.compile(
    r"(derivatives/[^/]+/)?"
    rf"((?!participants\.|\.)[^/]+\.(json|tsv|bval|bvec)|\.bidsignore|{validator_config.NAME})"
    r"|(code/)?bidsforge\.ya?ml"
)
#: Folders whose files the subjects' own may name.
_REFERRED_TO = ("stimuli/", f"{EMPTY_ROOM}/")


def scope_of(
    dataset: Dataset,
    labels: Sequence[str],
    ref: str | None,
    settings: Collection[Path],
    baseline: Path | None,
) -> Dataset:
    """The dataset, narrowed. ``settings`` are the files that say how everybody is judged."""
    named = _named(dataset, labels)
    changed = frozenset() if ref is None else _changed(dataset.root, ref, settings, baseline)
    if changed is None:
        return dataset
    narrowed = partial(Dataset, dataset.root, dataset.options, dataset.registry)
    return narrowed(_with_their_groups(narrowed(named | changed), named | changed))


def _named(dataset: Dataset, labels: Sequence[str]) -> frozenset[str]:
    wanted = [label.removeprefix("sub-") for label in labels]
    for label in wanted:
        if not (dataset.root / f"sub-{label}").is_dir() or "/" in label:
            message = f"The dataset has no subject '{label}'."
            raise BidsforgeError("scope.unusable", message, suggest(label, dataset.subjects))
    return frozenset(wanted)


def _changed(
    root: Path, ref: str, settings: Collection[Path], baseline: Path | None
) -> frozenset[str] | None:
    """Since the branch left ``ref``, uncommitted work included. None stands for everybody."""
    base = _base(root, ref)
    paths = [
        *git(root, "diff", "--name-only", "--relative", "--no-renames", "-z", base).split("\0"),
        *git(root, "ls-files", "--others", "--exclude-standard", "-z").split("\0"),
    ]
    labels = set()
    home = root.resolve()
    judging, known = {path.resolve() for path in settings}, baseline and baseline.resolve()
    for path in filter(None, paths):
        file = home / path
        is_gone = path.startswith(_REFERRED_TO) and not (file.exists() or file.is_symlink())
        if is_gone or file in judging or (_SHARED.fullmatch(path) and file != known):
            return None
        if own := _OWN.match(path):
            labels.add(own[1])
    if "participants.tsv" in paths:
        labels |= _changed_rows(root, base)
    return frozenset(labels)


def _changed_rows(root: Path, base: str) -> set[str]:
    """A new column changes every row."""
    table = root / "participants.tsv"
    new = decode_field(table.read_bytes()).splitlines() if table.is_file() else []
    old = git(root, "show", f"{base}:./participants.tsv", may_fail=True).splitlines()
    differing = set(new) ^ set(old) if new[:1] == old[:1] else {*new, *old}
    repeated = (line for line, count in Counter(new).items() if count > 1)
    found = (re.search(r"sub-([^\t\"]+)", line) for line in (*differing, *repeated))
    return {match[1] for match in found if match}


def _base(root: Path, ref: str) -> str:
    """A shallow clone may lack the commit at which two branches parted; then it is ``ref``."""
    git(root, "rev-parse", "--git-dir")
    verify = ("rev-parse", "--verify", "--quiet", "--end-of-options", f"{ref}^{{commit}}")
    if not (commit := git(root, *verify, may_fail=True).strip()):
        fix = "Check its name, and fetch it: a checkout in CI has one commit unless told otherwise."
        raise BidsforgeError("scope.unusable", f"git knows no commit '{ref}'.", fix, root)
    if git(root, "check-ignore", "dataset_description.json", may_fail=True):
        message = "git ignores this dataset, so it cannot tell what changed."
        raise BidsforgeError("scope.unusable", message, "Leave out --changed.", root)
    return git(root, "merge-base", commit, "HEAD", may_fail=True).strip() or commit


def git(root: Path, *arguments: str, may_fail: bool = False) -> str:
    fix = "--changed needs git, and a dataset that lies in a repository."
    try:
        done = subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=False)
    except FileNotFoundError:
        raise BidsforgeError("scope.unusable", "git is not installed.", fix) from None
    if done.returncode and not may_fail:
        said = decode_field(done.stderr).strip().partition("\n")[0]
        raise BidsforgeError("scope.unusable", f"git says '{said}'.", fix, root)
    return decode_field(done.stdout)


def _with_their_groups(dataset: Dataset, labels: frozenset[str]) -> frozenset[str]:
    """People who were recorded together are checked against each other."""
    people = table_or_none(dataset, "participants.tsv")
    listed = {
        ((row.get(ID) or "").removeprefix("sub-"), group)
        for row in (people.rows if people else ())
        if (group := row.get("group_id"))
    }
    if _session_groups(dataset, labels):
        listed |= _session_groups(dataset, (p.name[4:] for p in dataset.root.glob("sub-*/")))
    groups = {group for label, group in listed if label in labels}
    return labels | {label for label, group in listed if group in groups}


def _session_groups(dataset: Dataset, labels: Iterable[str]) -> set[tuple[str, str]]:
    tables = {s: table_or_none(dataset, f"sub-{s}/sub-{s}_sessions.tsv") for s in labels}
    return {
        (label, group)
        for label, table in tables.items()
        for row in (table.rows if table else ())
        if (group := row.get("group_id"))
    }
