"""The lab's files, as recordings."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import bidsforge as bf
from bidsforge_beauchamp.blocks import Block, block_key, find_blocks
from bidsforge_beauchamp.channels import BlockSource
from bidsforge_beauchamp.montage import Montage, read_contacts
from bidsforge_beauchamp.onsets import Sensor, Timing
from bidsforge_beauchamp.settings import SETTINGS_FILE, Settings, read_settings
from bidsforge_beauchamp.trials import EpochTable, TimeStamps, read_epochs

_TABLES = r"(electrodes|epoch_(?!.*_outliers).+)\.csv"
_UNNAMED_TASK = "unnamed"
_README = """\
Beauchamp lab ECoG

Intracranial recordings in the Beauchamp lab's format, converted by bidsforge. Each block is one
run, with the samples as they were exported.

A trial starts before anything is seen or heard. In events.tsv, 'onset' is the trial's start, and
'audio_onset' and 'video_onset' are measured on the audio and photodiode channels. Align to those.
"""


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    read: set[Path] = set()
    return bf.with_unused_files(request, _plan(request, read), read)


def _plan(request: bf.Request, read: set[Path]) -> Iterator[bf.PlanItem]:
    yield bf.DatasetInfo({"Name": "Beauchamp lab ECoG"}, _README)
    aliases = request.options.get("subjects", {})
    people: dict[str, list[Block]] = defaultdict(list)
    for item in find_blocks(request.source, aliases):
        if isinstance(item, Block):
            people[request.published(item.code)].append(item)
        else:
            yield item
    _check_subjects(request, {block.code for blocks in people.values() for block in blocks})
    for option in ("epochs", "electrodes"):
        if option in request.options and len(people) > 1 and not request.subject:
            yield bf.Finding.warning(
                "beauchamp.shared-table",
                f"The one table given as '{option}' is applied to {bf.listing(people)} alike.",
                f"If it is one subject's, give it as by_subject.CODE.{option}.",
            )
    release = _Release(request, people)
    for label, blocks in people.items():
        yield from release.findings(label)
        for block in blocks:
            try:
                yield from release.recording(label, block)
            except bf.BidsforgeError as error:
                if error.finding.rule.startswith("study."):
                    raise
                yield error.finding.at(block.folder)
    yield from release.unused()
    read.update(release.used)
    yield bf.Participants(bf.Table(["participant_id"], [{"participant_id": p} for p in people]))


def _check_subjects(request: bf.Request, codes: set[str]) -> None:
    for code in request.options["by_subject"]:
        if codes and code not in codes:
            with request.blaming("by_subject", code):
                message = f"by_subject names '{code}', who has no block."
                raise bf.BidsforgeError("study.invalid", message, bf.suggest(code, sorted(codes)))


@dataclass
class _Release:
    request: bf.Request
    people: dict[str, list[Block]]
    used: set[Path] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._contacts, self._epochs = cache(read_contacts), cache(read_epochs)
        self._read_settings = cache(read_settings)

    def findings(self, label: str) -> Iterator[bf.Finding]:
        if re.fullmatch("[A-Za-z]{2}", label) and not self.request.keep_identifiers:
            yield bf.Finding.warning(
                "beauchamp.initials",
                f"The subject code '{label}' may be the patient's initials.",
                f"Give it another label with --set subjects.{label}=LABEL.",
                self.people[label][0].folder,
            )

    def recording(self, label: str, block: Block) -> Iterator[bf.PlanItem]:
        options, settings = self._options(block), self._settings(block)
        tables = self._tables(label, "electrodes", options)
        if len(tables) > 1 and len({path.read_bytes() for path in tables}) > 1:
            message = f"{tables[0]} and {tables[1]} differ, and both could be {block.code}'s."
            fix = "Name one with the option 'electrodes'."
            raise bf.BidsforgeError("beauchamp.ambiguous-table", message, fix)
        montage = Montage(options, self._contacts(tables[0]) if tables else {}, settings.labels)
        yield from montage.notes(block.channels, block.folder)
        trials: TimeStamps | EpochTable | None = None
        if block.time_stamps and "epochs" not in options:
            stimuli = [str(name) for name in options["stimuli"] or settings.stimuli]
            trials = TimeStamps(block.time_stamps, settings.codes, stimuli)
        else:
            found = [self._epochs(path) for path in self._tables(label, "epochs", options)]
            key = block_key(block.label)
            choices = sorted((t[key] for t in found if key in t), key=lambda t: t.is_aligned)
            trials = choices[0] if choices else None
            yield from _table_notes(block, choices)
        name = self._name(block, options, settings)
        if name.task == _UNNAMED_TASK:
            message = f"Block {block.label} of {block.code} has no task; it is '{_UNNAMED_TASK}'."
            fix = f"Pass --set task=LABEL, or --set tasks.{block.label}=LABEL."
            yield bf.Finding.info("beauchamp.no-task", message, fix, block.folder)
        sensors = {
            "audio_onset": Sensor(**options["audio"]),
            "video_onset": Sensor(**options["diode"]),
        }
        yield bf.Recording(
            BlockSource(montage.inputs(block.channels)),
            name,
            sidecar={"PowerLineFrequency": options["line_frequency"]},
            # A subject's blocks share one table of electrodes, so it covers them all.
            electrodes=montage.electrodes({n for b in self.people[label] for n in b.channels}),
            triggers=bf.Triggers(channels=()),
            details=Timing(trials, sensors, options["onset_window"], options["noise_factor"]),
        )

    def unused(self) -> Iterator[bf.Finding]:
        for path in (*self._table_files, *self._settings_files):
            if path not in self.used and self.people:
                yield bf.Finding.info(
                    "beauchamp.unused-file",
                    "This was not used: no block needs it, or it is unclear whose it is.",
                    "To use it, name it with the option 'epochs', 'electrodes' or 'settings'.",
                    path,
                )

    def _options(self, block: Block) -> bf.Json:
        options = dict(self.request.options)
        for key, value in options["by_subject"].get(block.code, {}).items():
            options[key] = {**options[key], **value} if isinstance(value, dict) else value
        return options

    def _name(self, block: Block, options: bf.Json, settings: Settings) -> bf.BidsName:
        """A block's number is its run. RAVE also allows words, as in ``memoryrun1``."""
        word, run = re.findall(r"^(.*?)(?:run)?(\d*)$", bf.to_label(block.label), re.IGNORECASE)[0]
        tasks = {block_key(key): task for key, task in options["tasks"].items()}
        task = tasks.get(block_key(block.label)) or options.get("task") or settings.task
        return bf.BidsName(
            block.code,
            self.request.session,
            task or word or self.request.task or _UNNAMED_TASK,
            run or None,
            {"acq": word} if task and word else {},
            datatype="ieeg",
        )

    @cached_property
    def _settings_files(self) -> list[Path]:
        return list(bf.find_files(self.request.source, SETTINGS_FILE))

    @cached_property
    def _table_files(self) -> list[Path]:
        return list(bf.find_files(self.request.source, _TABLES))

    def _settings(self, block: Block) -> Settings:
        """A file that the study names applies to every block, unless it lists its own."""
        named = self._options(block).get("settings")
        paths = [self.request.path(named)] if named else self._settings_files
        found = [self._read_settings(p) for p in paths if named or "S" in bf.MatFile(p).variables]
        found = [s for s in found if s.covers(block) or (named and not s.blocks)]
        if len(found) > 1:
            message = f"{found[0].path} and {found[1].path} both list block {block.label}."
            fix = "Name one with the option 'settings'."
            raise bf.BidsforgeError("beauchamp.ambiguous-table", message, fix)
        self.used.update(s.path for s in found if s.path)
        return found[0] if found else Settings()

    def _tables(self, label: str, option: str, options: bf.Json) -> list[Path]:
        if option in options:
            paths = [self.request.path(options[option])]
        else:
            kind = (p for p in self._table_files if p.name.lower().startswith(option[:5]))
            paths = [path for path in kind if self._owners(path) == [label]]
        self.used.update(paths)
        return paths

    def _owners(self, table: Path) -> list[str]:
        """Tables name no subject: the nearest folder that does decides, or the files beside it."""
        root = self.request.source.absolute()
        folders = (root.name, *table.absolute().parent.relative_to(root).parts)
        for name in reversed(folders):
            spellings = {bf.to_label(text).casefold() for text in (name, name.partition("_")[0])}
            if named := [
                label
                for label, blocks in self.people.items()
                if any(spellings & block.codes for block in blocks)
            ]:
                return named
        if folders[-2:] == ("rave", "meta") and len(folders) > 3:
            return []  # RAVE's folder for a subject who has no block here.
        beside = [p for p, blocks in self.people.items() if blocks[0].folder == table.parent]
        return beside or list(self.people)


def _table_notes(block: Block, choices: Sequence[EpochTable]) -> Iterator[bf.Finding]:
    if not choices:
        yield bf.Finding.warning(
            "beauchamp.no-events",
            f"Block {block.label} of {block.code} has no events: no timeStamp file is used for "
            "it, and no epoch table that is clearly this subject's has the block.",
            "Add its timeStamp file, or name a table with --set epochs=FILE.",
            block.folder,
        )
    elif len(choices) > 1:
        chosen, *others = (f"{t.path.name} ({bf.plural(len(t.trials), 'trial')})" for t in choices)
        yield bf.Finding.warning(
            "beauchamp.table-chosen",
            f"Block {block.label} has its trials from {chosen}, not from {bf.listing(others)}.",
            "Choose with --set epochs=FILE.",
            choices[0].path,
        )
