"""A study's labels: how its paths spell them, and which of them a setting or a table means."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.patterns import ENTITIES, label_in, unprefixed

_PARTED = re.compile(r"\d[\W_]+\d")


class Labels:
    def __init__(self, request: bf.Request) -> None:
        self.request = request
        self.known: dict[str, set[str]] = defaultdict(set)
        #: By entity and label: each way in which a path spells it, with the first such path.
        self._spellings: dict[str, dict[str, dict[str, Path]]] = defaultdict(dict)

    def add(self, labels: bf.Json, found: bf.Json, path: Path) -> None:
        """``found`` holds the pieces of ``path`` that gave some of the ``labels``."""
        for entity in (entity for entity in ENTITIES if labels.get(entity)):
            self.known[entity].add(labels[entity])
            if entity in found:
                spelled = self._spellings[entity].setdefault(labels[entity], {})
                spelled.setdefault(unprefixed(entity, found[entity]), path)

    def select(self, stated: bf.Json, labels: bf.Json) -> bool:
        """Whether each label that is ``stated``, or one of a list of them, is among ``labels``."""
        return all(
            any(self.means(entity, str(text), labels.get(entity)) for text in _listed(wanted))
            for entity, wanted in stated.items()
            if entity in ENTITIES
        )

    def means(self, entity: str, text: str, label: str | None) -> bool:
        """``2`` means ``02``, unless the study has both. A subject's new label will do too."""
        if label is None or (entity == "subject" and self._names_several(text, label)):
            return False
        wanted = label_in(entity, text)
        if label in (text, wanted):
            return True
        spellings = [label, self.request.published(label)] if entity == "subject" else [label]
        key = bf.label_key(wanted)
        if wanted in self.known[entity] or key not in map(bf.label_key, spellings):
            return False
        # Where the source has such a label, it is not taken for somebody else's new one.
        return key == bf.label_key(label) or key not in map(bf.label_key, self.known[entity])

    def _names_several(self, text: str, label: str) -> bool:
        """``1-3`` and ``1, 3`` are not person 13, unless a path parts that id too."""
        spelled = self._spellings["subject"].get(label, {text})
        return bool(_PARTED.search(text)) and not any(map(_PARTED.search, spelled))

    def findings(self) -> Iterator[bf.Finding]:
        for entity, labels in self._spellings.items():
            for label, spelled in labels.items():
                if len(spelled) > 1:
                    yield _merged(entity, label, spelled)
        yield from self._run_together()

    def _run_together(self) -> Iterator[bf.Finding]:
        """``02_2`` among ``01`` and ``02`` is hardly a person called 022."""
        subjects = self._spellings["subject"]
        fewest = min((len(_pieces(text)) for own in subjects.values() for text in own), default=0)
        for label, spelled in subjects.items():
            ((text, path), *others) = spelled.items()
            is_relabelled = label in self.request.options.get("subjects", {})
            if len(_pieces(text)) > fewest and not (others or is_relabelled):
                yield bf.Finding.warning(
                    "study.odd-label",
                    f"'{text}' has more pieces than other subjects' ids, and becomes a person of "
                    f"its own, sub-{self.request.published(label)}.",
                    "If it is a further file of someone, put a pattern with {part}, {run} or "
                    "{task} before this one.",
                    path,
                )


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _pieces(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text)


def _merged(entity: str, label: str, spelled: dict[str, Path]) -> bf.Finding:
    texts = bf.listing(f"'{text}'" for text in spelled)
    return bf.Finding.warning(
        "study.merged-labels",
        f"{texts} become one {entity}, {label}, since a label holds only letters and digits.",
        f"If they are not one, give the files of one an entry with a '{entity}' of its own.",
        list(spelled.values())[-1],
    )
