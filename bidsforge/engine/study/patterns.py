"""Path patterns such as ``{subject}/{task}_run{run}.bdf``."""

from __future__ import annotations

import re

from bidsforge.findings import BidsforgeError, suggest

_PLACEHOLDERS = ("subject", "session", "task", "run", "acq", "part")
_TOKEN = re.compile(r"(\{[^{}]*\}|\*\*/|\*|\?)")
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """A study file's path pattern, to ``fullmatch`` against a relative path with ``/``.

    Each placeholder is a named group, and must have one value if it appears twice. Letter case
    is ignored.
    """
    parts, seen = [], set()
    for token in _TOKEN.split(pattern.replace("\\", "/").removeprefix("./")):
        name = token[1:-1]
        if not (token.startswith("{") and token.endswith("}")):
            parts.append(_WILDCARDS.get(token) or re.escape(token))
        elif name not in _PLACEHOLDERS:
            message = f"The pattern '{pattern}' has the unknown placeholder {token}."
            raise BidsforgeError("study.invalid", message, suggest(name, _PLACEHOLDERS))
        elif name in seen:
            parts.append(f"(?P={name})")
        else:
            seen.add(name)
            parts.append(f"(?P<{name}>{'[0-9]+' if name == 'run' else '[^/]+?'})")
    return re.compile("".join(parts), re.IGNORECASE)
