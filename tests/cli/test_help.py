import re

import pytest
from typer.main import get_command

from rsa_sim.cli.main import app

COMMANDS = get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_every_option_and_no_type_or_bound(cli, name):
    shown = cli(f"{name} --help").out
    for parameter in COMMANDS[name].params:
        assert parameter.param_type_name == "argument" or f"  {parameter.opts[0]} " in shown
    assert not re.search(r"<(str|list|int)|x[<>]=|\d{10}", shown)


def test_help_groups_the_options(cli):
    shown = cli("simulate --help").out
    assert re.search(r"(?s)Options:.*--episodes.*The agent:.*--agent.*The rules:.*--rule ", shown)
