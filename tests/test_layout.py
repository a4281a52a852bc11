"""What import-linter cannot hold of the layout."""

import re
from collections import Counter
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import bidsforge

ROOT = Path(__file__).parents[1]


def test_no_folder_of_source_is_crowded():
    files = (path for top in ("bidsforge", "plugins") for path in (ROOT / top).rglob("*.py"))
    counts = Counter(path.parent for path in files if path.name != "__init__.py")
    assert [folder for folder, count in counts.items() if count > 22] == []


def test_checks_and_the_engine_name_no_format():
    formats = bidsforge.load_plugins().formats
    endings = [ending for found in formats for ending in (*found.extensions, *found.texts)]
    # A format that takes the endings of any table does not own them.
    endings = set(endings) - {e for found in formats if found.fallback for e in found.extensions}
    # The official validator's own terms, such as nifti_header, are no knowledge of a format.
    words = [*(rf"(?<![a-z]){f.name}(?![a-z]|_\(?header)" for f in formats), "dicom"]
    words += [rf"[\"']{re.escape(ending)}[\"']" for ending in endings]
    named = [
        f"{path.name}: {match[0]}"
        for folder in ("checks", "engine")
        for path in (ROOT / "bidsforge" / folder).rglob("*.py")
        for match in re.finditer("|".join(words), path.read_text(encoding="utf-8"), re.IGNORECASE)
    ]
    assert named == []


def test_no_module_takes_the_place_of_a_public_name():
    for found in iter_modules(bidsforge.__path__):
        if found.name in bidsforge.__all__:
            import_module(f"bidsforge.{found.name}")
            assert found.name == "testing" or callable(getattr(bidsforge, found.name))
