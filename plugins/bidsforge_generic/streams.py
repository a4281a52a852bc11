"""XDF streams, and groups of people recorded together."""

from __future__ import annotations

from collections.abc import Iterator

import bidsforge as bf
from bidsforge_generic.settings import Settings


def expand(recording: bf.Recording, settings: Settings) -> Iterator[bf.PlanItem]:
    yield recording
