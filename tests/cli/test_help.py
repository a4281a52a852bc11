import re
import shlex

import pytest
from typer.main import get_command

from bidsforge.cli import app

ROOT = get_command(app)
COMMANDS = ["", *ROOT.commands, *(f"plugins {name}" for name in ROOT.commands["plugins"].commands)]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_with_real_flags_and_no_type_after_a_flag(command, cli):
    status, printed, _ = cli(*command.split(), "--help")
    examples = re.findall(r"^ +bidsforge (.*)", printed, re.MULTILINE)
    assert (status, bool(examples), "<bool>" in printed) == (0, True, False)
    for words in map(shlex.split, examples):
        called = ROOT.commands[words[0]]
        called = called.commands[words[1]] if words[0] == "plugins" else called
        flags = {flag for parameter in called.params for flag in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= flags
