"""The command that lists a dataset's free text."""

import bidsforge
from bidsforge.cli.checking import Dataset
from bidsforge.cli.terminal import say, show
from bidsforge.findings import plural


def review(dataset: Dataset) -> None:
    """List the free text that a dataset would publish, to catch names that no header holds."""
    found = bidsforge.review(dataset)
    say("This is for your own terminal: it can show names. Do not publish it, or run it in CI.")
    for item in found:
        more = f" (and {item.variants} with other numbers)" if item.variants else ""
        kind = f"{item.resembles}?" if item.resembles else ""
        show(f"{item.count:6}  {kind:5}  {item.text}{more}    [{item.place}]")
    doubtful = sum(bool(item.resembles) for item in found)
    say(
        f"{plural(len(found), 'piece')} of text; the first {doubtful} look like a name, date or id."
    )
    say("To remove a word, list it under remove_text in the study file, and convert again.")
