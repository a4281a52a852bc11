"""Running the second opinion on one file, and reading its findings."""

from helpers import convert


def verify(source, out, **arguments):
    return convert(source, out, verify=True, **arguments)


def complaints(result):
    """The message of each warning or error of the comparisons, by rule."""
    return {
        f.rule: f.message
        for f in result.findings
        if f.severity != "info" and f.rule.startswith(("opinion.", "readers.", "source."))
    }


def excuses(result):
    """The names of the known differences that applied."""
    notes = (f.message for f in result.findings if f.rule.endswith(".known"))
    return {message.rpartition("(")[2].rstrip(").") for message in notes}


def assert_agreed(result, recordings=1):
    assert result.ok, [str(f) for f in result.findings if f.severity == "error"]
    assert complaints(result) == {}, complaints(result)
    assert (result.second_opinion.read, result.second_opinion.recordings) == (recordings,) * 2, (
        result.second_opinion
    )
