"""Lines of a draft. Whatever comes from a file or its name is quoted, or is within a comment."""

from __future__ import annotations

import json


def quoted(text: object) -> str:
    return json.dumps(text, ensure_ascii=False) if str(text).isprintable() else json.dumps(text)


def comment(text: str) -> str:
    return "# " + "".join(char if char.isprintable() else " " for char in text)


def doubt(text: str) -> str:
    """A comment that ``bidsforge init`` repeats on the terminal."""
    return comment(f"CHECK: {text}")
