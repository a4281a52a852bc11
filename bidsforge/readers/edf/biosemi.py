"""The upper byte of BioSemi's Status channel, which reports on the amplifier."""

from __future__ import annotations

from bidsforge.events.triggers.steps import Steps
from bidsforge.findings import Finding, plural
from bidsforge.modalities.ephys.recorded_events import GAP
from bidsforge.model import Event, Events

TRIGGER_BITS = 0xFFFF
_NEW_EPOCH = 1 << 16
_CMS_IN_RANGE = 1 << 20
_BATTERY_LOW = 1 << 22
_MK2 = 1 << 23


def status_events(steps: Steps, sfreq: float) -> Events:
    """Pauses in the recording as gap rows, and the amplifier's complaints as findings."""
    epochs = steps.with_values(steps.values & _NEW_EPOCH)
    resumed = epochs.starts[(epochs.values != 0) & (epochs.starts > 0)].tolist()
    findings = []
    if resumed:
        findings.append(
            Finding.warning(
                "signal.gaps",
                f"The Status channel marks {plural(len(resumed), 'pause')} in the recording.",
                f"Each is a {GAP} row in events.tsv; BDF does not store their length.",
            )
        )
    # Other amplifiers leave the whole byte at zero, which is no complaint.
    is_biosemi = (steps.values & (_CMS_IN_RANGE | _MK2)).any()
    faults = {
        "CMS was out of range": is_biosemi & (steps.values & _CMS_IN_RANGE == 0),
        "the battery was low": is_biosemi & (steps.values & _BATTERY_LOW != 0),
    }
    findings += [
        Finding.warning(
            "biosemi.status",
            f"The amplifier reports that {fault} for {steps.lengths[during].sum() / sfreq:g} s, "
            f"first at {steps.starts[during][0] / sfreq:g} s.",
            "Look at the signal there before you analyse it.",
        )
        for fault, during in faults.items()
        if during.any()
    ]
    return Events([Event(sample / sfreq, 0.0, GAP) for sample in resumed], findings=findings)
