"""DICOM folders."""

from __future__ import annotations

from collections.abc import Iterator

import bidsforge as bf
from bidsforge_generic.study import plan_file, plan_study


def detect(request: bf.Request) -> bool:
    return False


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    return plan_file(request) if request.source.is_file() else plan_study(request)
