"""Words that labs put in file names, and what each usually means."""

from __future__ import annotations

import re


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE)


#: What stands before a label and says which it is, as in ``sub-01``, ``run2`` and ``Session 3``.
KEYS = {
    "subject": _any_of("sub(j(ect)?)?|participant|proband|sujeto?|ppn?|vpn?|pt|p?id"),
    "session": _any_of("ses(s(ion)?)?|day|visit|night|wave|week|timepoint|tp|sitzung|mzp"),
    "run": _any_of("run|block|blk|trial"),
    "part": _any_of("part|split|segment|seg"),
}
#: The keys of BIDS, after which any text is a label.
BIDS_KEYS = {"sub": "subject", "ses": "session", "task": "task", "acq": "acq"}
#: Letters before a number that is often a person's, a session's or a run's, and not always.
PERSON = _any_of("s|p|pat|patient")
VISIT = _any_of("s|t|v|d|w|time")
RUN = _any_of("r|b")

REST = _any_of("rest(ing)?(state)?|rs|e[oc]|eyes?(open|closed?)?|open|closed?|baseline")
TASK = _any_of(
    REST.pattern,
    r"sleep|nap|psg|task\w*|cond(ition)?\d+",
    r"\w*oddball|mmn|ern|lrp|ssvep|assr|[vas]ep|flankers?|stroop|simon|posner|sternberg|axcpt|dpx",
    r"[n\d]back|go|nogo|gonogo|gng|sst|stop(signal)?|sart|cpt|rsvp|wm|memory|encoding|retrieval",
    r"study|test|recall|recognition|learn(ing)?|train(ing)?|practice|main|locali[sz]er|search",
    r"faces?|words?|reading|listen(ing)?|speech|music|movie|video|audio|auditory|visual|motor",
    r"imagery|tapping|walk(ing)?|attention|emotion|reward|gambling|priming|lexical|math|meditation",
)
#: Names of evoked responses, which look like ids.
COMPONENT = _any_of("p3[ab]?|p50|p[1236]00|n[124]00|n170|n250|n2pc")
SESSION = _any_of("pre|post|pretest|posttest|before|after|followup|retest|placebo|drug|sham|verum")
PART = _any_of("cont(inued?|inuation|d)?|resumed?|restart(ed)?")
REPEAT = _any_of("redo(ne)?|repeat(ed)?|again|retry|new|copy|backup|bad|crash(ed)?|aborted|final")
NO_MEANING = _any_of(
    r"i?eeg|meg|ecog|f?nirs|raw(data)?|(source)?data|rec(ording)?s?|export(ed)?|files?|orig(inal)?",
    r"[eb]df|biosemi|brainvision|subjects|participants|sourcedata",
)
#: Sets of people, each of which may number its own from 1.
GROUP = _any_of(
    r"(patient|control|case|adult|infant|student)s?|healthy|young(er)?|old(er)?|child(ren)?|ya|oa",
    r"ctr?l|hc|h|pd|ad|mci|mdd|asd|td|adhd|sz|scz|(fe)?males?",
    r"(group|grp|site|cohort|lab|exp|experiment|batch)[ _-]?(\d+|[a-z])|study[ _-]?\d+",
    r"(pair|dyad|couple)\d+",
)
#: Not one of the study's people.
TRY_OUT = _any_of("pilots?|test|demo|dummy|phantom")
EMPTY_ROOM = re.compile(
    r"(empty[\W_]?room|(?<![a-z])erm(?![a-z])).*\.(fif|fif\.gz|ds|con|sqd)$", re.IGNORECASE
)
#: What MNE names the results that it saves in the format of a recording.
RESULT = re.compile(
    r".*[-_](epo|ave|cov|fwd|inv|ica|trans|eve|proj|src|bem|sol|head|fiducials)\.fif(\.gz)?",
    re.IGNORECASE,
)
ANNOTATIONS = re.compile(r"hypno(?!s)|scoring|stag(es|ing)|annot", re.IGNORECASE)


def is_known(word: str) -> bool:
    """Whether the word has a meaning, so that it is nobody's name."""
    kinds = (TASK, COMPONENT, SESSION, PART, REPEAT, NO_MEANING, GROUP)
    return any(kind.fullmatch(word) for kind in kinds)
