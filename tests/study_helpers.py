"""Small studies, each a folder of tiny recordings and a study file."""

import bidsforge
from helpers import small_edf, tsv


def study(folder, text, *names, **arguments):
    """Write a study file, and a recording of four seconds under each name."""
    folder.mkdir(parents=True, exist_ok=True)
    for seed, name in enumerate(names):
        small_edf(folder / name, seed=seed, **arguments)
    (folder / "bidsforge.yaml").write_text(text, encoding="utf-8")
    return folder


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def run(source, out, **arguments):
    return bidsforge.convert(source, out, **{"validate": False, **arguments})


def said(result, rule):
    return [finding for finding in result.findings if finding.rule == rule]


def warnings(result):
    return [finding.rule for finding in result.findings if finding.severity != "info"]


def stems(result):
    return [outcome.target.rpartition("/")[2].rpartition("_")[0] for outcome in result.outcomes]


def rows(out, pattern, *columns):
    return list(tsv(out, pattern)[list(columns)].itertuples(index=False, name=None))
