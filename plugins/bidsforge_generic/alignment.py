"""Events from a log, aligned to a photodiode, audio or TTL channel."""

from __future__ import annotations

from collections.abc import Iterator

import bidsforge as bf
from bidsforge_generic.settings import Settings


def attach(recording: bf.Recording, settings: Settings) -> bf.Recording:
    return recording


def decode(
    recording: bf.Recording, content: bf.Content, events: bf.Events
) -> Iterator[bf.DecodeItem]:
    return iter(())
