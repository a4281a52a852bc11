"""The examples at the end of each command's help."""

from __future__ import annotations

#: By command, each example's purpose and what follows ``bidsforge``.
EXAMPLES: dict[str, dict[str, str]] = {
    "": {
        "See it work": "demo",
        "Draft a study file for your own data": "init my_study",
        "Convert with it": "convert my_study bids",
        "Check the result": "validate bids --source my_study",
    },
    "demo": {
        "In a new folder": "demo",
        "With a study that needs no code": "demo try_it --plugin generic",
    },
    "convert": {
        "See what would go where": "convert my_study bids --dry-run",
        "Convert, and compare the result with the source": "convert my_study bids --verify",
        "One recording": "convert rec.bdf bids --subject 01 --task rest --set line_frequency=50",
    },
    "validate": {
        "Check a dataset": "validate bids",
        "Compare it with its source too": "validate bids --source my_study",
        "Write a report": "validate bids --format html --output report.html",
        "Accept today's findings": "validate bids --write-baseline bids/code/baseline.json",
        "Check a pull request": "validate . --changed origin/main --baseline code/baseline.json",
    },
    "fix": {"See what would change": "fix bids", "Mend it": "fix bids --apply"},
    "review": {"Read what would be published": "review bids | less"},
    "participants": {
        "Print a clean participants.tsv": "participants people.xlsx",
        "From one sheet": "participants people.xlsx --sheet Included",
    },
    "qc": {"Judge each person by your criteria": "qc bids --qc-schema criteria.json"},
    "derive": {"Run a pipeline on two cores": "derive n200 bids --jobs 2"},
    "simulate": {"Make a study to practise on": "simulate generic lab --subjects 2"},
    "init": {
        "Write my_study/bidsforge.yaml": "init my_study",
        "Leave the folder as it is": "init my_study --output study.yaml",
    },
    "events": {
        "As recorded": "events rec.bdf",
        "As the study file labels them": "events my_study/01.bdf --config my_study/bidsforge.yaml",
        "Try a codebook": "events rec.bdf --set codebook=codes.yaml",
    },
    "plugins": {"See what is installed": "plugins list", "Start your own": "plugins new my-site"},
    "plugins list": {"With one that is not installed": "plugins list --plugin my_site.py"},
    "plugins new": {"Write bidsforge-my-site/": "plugins new my-site"},
    "plugins check": {"Check a plugin": "plugins check generic"},
}


def epilog(command: str) -> str | None:
    if command not in EXAMPLES:
        return None
    pairs = EXAMPLES[command].items()
    # A paragraph that starts with \b keeps its line breaks.
    return "\b\nExamples:\n" + "\n".join(f"  # {why}\n  bidsforge {line}" for why, line in pairs)
