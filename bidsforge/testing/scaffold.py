"""A new plugin package, from the files in ``template``."""

from __future__ import annotations

import re
from importlib.util import find_spec
from pathlib import Path
from string import Template

from bidsforge.api.conversion import require_empty
from bidsforge.engine.plugins import load_plugins
from bidsforge.findings import BidsforgeError
from bidsforge.version import __version__

_TEMPLATE = Path(__file__).with_name("template")
_IN_PACKAGE = (
    "__init__.py",
    "simulate.py",
    "codebook.yaml",
    "participants.schema.json",
    "qc.schema.json",
)
_PLACES = {
    **{name: f"src/$package/{name}" for name in _IN_PACKAGE},
    "test_site.py": "tests/test_site.py",
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
}


def new_plugin(name: str, directory: Path | None = None) -> Path:
    """Write an installable package with a working example site, and return its folder."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or len(name) > 30:
        fix = "Use up to 30 lower-case letters, digits and hyphens, starting with a letter."
        raise BidsforgeError("plugin.name", f"'{name}' cannot be a plugin's name.", fix)
    package = f"bidsforge_{name.replace('-', '_')}"
    if name in load_plugins().plugins or find_spec(package):
        raise BidsforgeError(
            "plugin.name", f"A plugin named '{name}' is installed.", "Choose another name."
        )
    directory = directory or Path(f"bidsforge-{name}")
    require_empty(directory)
    values = {"name": name, "package": package, "version": __version__}
    texts = {
        place: (_TEMPLATE / f"{file}.txt").read_text(encoding="utf-8")
        for file, place in _PLACES.items()
    }
    for place, text in {**texts, "src/$package/py.typed": ""}.items():
        path = directory / Template(place).substitute(values)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(Template(text).substitute(values).encode())
    return directory
