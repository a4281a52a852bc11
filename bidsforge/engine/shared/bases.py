"""What bidsforge last wrote into shared files. Digests of tables' cells are not published."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from bidsforge.engine import private_store
from bidsforge.engine.fingerprint import digest
from bidsforge.engine.ledger import Ledger
from bidsforge.engine.shared.tables import NOTHING, UNKNOWN, Base
from bidsforge.findings import BidsforgeError


def mark_of(ledger: Ledger) -> str:
    """Tells datasets apart, so that one that was moved or copied finds its digests."""
    with suppress(BidsforgeError):
        if entry := ledger.entry(min(ledger.recorded_keys(), default="")):
            return digest(entry.source)
    return ""


def published(bases: Mapping[str, Any]) -> dict[str, Any]:
    return {n: _without_digests(b) if n.endswith(".tsv") else b for n, b in bases.items()}


def remember_bases(bases: Mapping[str, Any], state: Mapping[str, Any], place: str) -> None:
    tables = {name: base for name, base in bases.items() if name.endswith(".tsv")}
    private_store.remember(f"{_folder(state)}/{place}", tables)


def recall_bases(state: Mapping[str, Any], place: str) -> dict[str, Any]:
    bases = dict(state["shared"])
    if state.get("mark"):
        own = private_store.recall(f"{_folder(state)}/{place}")
        tables = own or private_store.recall_latest(f"{_folder(state)}/*") or {}
        bases |= {n: _with_digests(bases[n], tables[n]) for n in tables if n in bases}
    return bases


def _folder(state: Mapping[str, Any]) -> str:
    return f"tables/{digest(state['mark'])}"


def _without_digests(base: Base) -> Base:
    """A digest of a date gives it to anyone who tries each day."""
    return {
        row: {c: "" if cell[:4] in ("", NOTHING) else UNKNOWN for c, cell in cells.items()}
        for row, cells in base.items()
    }


def _with_digests(base: Base, private: Base) -> Base:
    return {
        row: {c: cell and (private.get(row, {}).get(c) or cell) for c, cell in cells.items()}
        for row, cells in base.items()
    }
