"""A channel's BIDS type, from the type that a file states or from its label."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from bidsforge.findings import Finding, listing
from bidsforge.modalities.ephys.channel_facts import is_other_quantity
from bidsforge.model import Channel

INTRACRANIAL = ("ECOG", "SEEG", "DBS")
#: The types whose numbers mean nothing without a voltage unit.
ELECTRODES = ("EEG", *INTRACRANIAL)

_BY_PREFIX = {
    **{kind: kind for kind in (*ELECTRODES, "EOG", "ECG", "EMG", "RESP", "TEMP")},
    **dict.fromkeys(("SAO2", "SPO2", "LIGHT", "EVENT", "ERG", "MCG", "MISC", "BIO"), "MISC"),
    **{"EKG": "ECG", "SOUND": "AUDIO", "REF_EEG": "REF", "STIM": "TRIG", "TRIG": "TRIG"},
}
_STATED = {
    **_BY_PREFIX,
    **{kind: kind for kind in ("HEOG", "VEOG", "GSR", "PPG", "PD", "AUDIO", "REF", "OTHER")},
    **{kind: kind for kind in ("EYEGAZE", "PUPIL", "SYSCLOCK", "ADC", "DAC")},
    **dict.fromkeys(("EYE", "GAZE", "EYETRACK", "EYETRACKING"), "EYEGAZE"),
    **dict.fromkeys(("AUX", "EXG", "BIP", "PNS", "FID"), "MISC"),
    **{"SCALP": "EEG", "GRID": "ECOG", "STRIP": "ECOG", "DEPTH": "SEEG", "EVENT": "TRIG"},
}
# A whole label. Contacts have names such as LAT1 and LOC2, so those words take no number.
_BY_NAME = (
    (
        "TRIG",
        r"status|(stim|marker|event)s?|sti[ _]?\d+|stim[ _]?0\d+|din|d?tri?g(ger)?s?[ _-]?\d*",
    ),
    ("TRIG", r"(stim(ulus)?|trig(ger)?|marker|event)[ _-]?(ch(an(nel)?)?|codes?|value(int)?|line)"),
    ("TRIG", r"(markers?|ttl)[ _-]?\d*|trigger[ _-]\w+|digi(tal)?[ _-]?(in(put)?|trig\w*)?"),
    ("TRIG", r"trig(ger)?\[\w+\]"),
    ("EOG", r"[a-z]?eog.*|[lr]oc([ :-]+([am][12]|ref|le))?|e[12][ :-]+[am][12]"),
    ("EOG", r"(l|r|left|right)[ _-]?eye|eye[ _-]?(l|r|left|right)"),
    ("ECG", r"e[ck]g.*"),
    ("EMG", r"emg.*|[lr]at"),
    ("GSR", r"(gsr|eda)\d*|skin[ _]?cond\w*"),
    ("RESP", r"resp(iration)?\d*|new air|atmung"),
    ("TEMP", r"temp\d*"),
    ("PPG", r"(pleth?|ppg)\d*"),
    ("PD", r"photo.?(diode|sensor|cell)?\d*|diode"),
    ("AUDIO", r"(audio|mic)\d*"),
    ("MISC", r"(exg|erg|aux|dc|misc|ana)[ _]?\d+|ergo.*|osat|pr|hr|pos|pulse|\$.*|[ce]q[._].*"),
    ("MISC", r"(acc|mag)[ _.-]?[xyz]|[xyz][ _]dir|marker\w+"),
    ("MISC", r"ibi|bursts|suppr|ptt|h\.r\.|puls\+?|pulserate|ox stat|mkr\d?\+?|time|body"),
    ("MISC", r"(sample|packet)counter|validation indicator|patient event"),
)
# Any one word of a label, perhaps with a side or a number.
_BY_WORD = (
    ("EOG", r"[hv]?eog[hv]?|эог|眼電図"),
    ("ECG", r"e[ck]g|экг|心電図"),
    ("EMG", r"s?emg|эмг|筋電図|chin|(sub)?mentalis|submental|legs?|tibialis|masseter"),
    ("MISC", r"pupil\w*|gaze\w*"),
    ("RESP", r"resp|respirat\w+|breath\w*|(air|c)?flow|thor(ax|acic)?|abd(o|om\w*)?|chest|effort"),
    ("RESP", r"nasal|cannula|therm(istor)?|ptaf"),
    ("GSR", r"gsr|eda"),
    ("PPG", r"pleth\w*|ppg|bvp"),
    ("TEMP", r"temperature"),
    ("PD", r"photodiode"),
    ("AUDIO", r"microphone|sound"),
    ("MISC", r"snor\w+|s[ap]o2|(et|tc)?co2|[ceib]i?pap|leak|pressure|position|light|photic"),
    ("MISC", r"accel\w*|gyro\w*|heartrate|rate|battery|counter|interpolated|timestamps?|aux"),
)
_SCALP_SITE = re.compile(r"(fp|af|f[ct]?|c|cp|tp?|po?|o)(z|\d\d?)", re.IGNORECASE)


@lru_cache(maxsize=4096)
def type_from_label(label: str, unit: str | None) -> str | None:
    """A BIDS channel type, or None for an electrode of the recording's own kind.

    A unit counts only if it is known to be no voltage.
    """
    label = label.strip()
    prefix, _, rest = label.partition(" ")
    stated = _BY_PREFIX.get(prefix.upper()) if rest else None
    if stated and stated != "EEG":
        return stated
    name = rest if stated or (rest and prefix.upper() in ("POL", "DIG")) else label
    return _by_name(name) or ("MISC" if is_other_quantity(unit) else stated)


def _by_name(name: str) -> str | None:
    for kind, pattern in _BY_NAME:
        if re.fullmatch(pattern, name, re.IGNORECASE):
            return kind
    words = re.findall(r"[^\W_]+", name)
    # In a derivation such as Fp1-ECG, the rest names the reference.
    if not words or _SCALP_SITE.fullmatch(words[0]):
        return None
    for kind, pattern in _BY_WORD:
        sided = rf"(?:[lr]|left|right)?(?:{pattern})(?:[lr]|left|right)?\d*"
        if any(re.fullmatch(sided, word, re.IGNORECASE) for word in words):
            return kind
    return None


def with_stated_types(
    channels: Sequence[Channel], stated: Sequence[str]
) -> tuple[list[Channel], list[Finding]]:
    """The channels with the types that their file states, and a warning for unknown ones.

    Programs often call every channel EEG, so there a telling label counts for more. A word that
    every channel has tells none apart; any other unknown word marks what is no usual electrode.
    """
    unknown = sorted({word for word in stated if word and not _understood(word)})
    fallback = None if len(set(stated)) == 1 else "OTHER"
    typed = []
    for channel, word in zip(channels, stated, strict=True):
        kind, by_label = _understood(word), type_from_label(channel.name, channel.unit)
        if word in unknown:
            channel = replace(channel, description=f"Recorded with the type '{word}'.")
            kind = by_label or fallback
        elif kind in (None, "EEG"):
            kind = by_label or kind
        elif kind == "EYEGAZE" and re.search("(?i)pupil|area|diam", channel.name):
            kind = "PUPIL"
        elif word.upper() == "AUX":
            kind = type_from_label(re.sub("(?i)^aux_", "", channel.name), None) or kind
        typed.append(replace(channel, type=kind))
    message = f"These channel types are not understood: {listing(unknown)}."
    fix = "They are in channels.tsv's description. Set types under 'channels' in the study file."
    return typed, [Finding.warning("channels.unknown-type", message, fix)] if unknown else []


def _understood(word: str) -> str | None:
    return _STATED.get(word.upper()) or _by_name(word)
