"""What each of the three plugins declares of itself."""

from __future__ import annotations

import bidsforge as bf
from bidsforge_cogitate import anatomy, demographics


def site(modality: str, title: str) -> bf.Site:
    return bf.Site(
        f"cogitate-{modality}",
        title,
        options_schema=anatomy.with_options(bf.bundled_schema(f"cogitate/{modality}-options")),
        participants_schema=bf.bundled_schema(f"cogitate/{modality}-participants"),
        qc_schema=bf.bundled_schema(f"cogitate/{modality}-qc"),
        participants=demographics.rules(modality),
    )
