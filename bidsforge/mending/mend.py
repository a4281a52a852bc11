"""What a mender proposes: a change to one file, or a question for its owner."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from bidsforge.findings import Finding


@dataclass(frozen=True)
class Mend:
    """It answers the findings of ``rules`` at ``paths``, or at its own ``path``.

    With ``about``, it answers only those that name that column or key.
    """

    path: str
    message: str
    change: Callable[[bytes], bytes] = field(repr=False, compare=False)
    rules: tuple[str, ...] = ()
    about: str = ""
    paths: tuple[str, ...] = ()

    def answers(self, finding: Finding) -> bool:
        named = finding.column or finding.detail
        return finding.rule in self.rules and (not self.about or named in (None, self.about))


Proposal = Mend | Finding


def question(path: object, message: str, fix: str, column: str | None = None) -> Finding:
    return Finding.warning("fix.undecided", message, fix, str(path), column=column)
