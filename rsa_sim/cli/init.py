"""The command that writes a first scenario for an env: init."""

import shlex
from typing import Annotated

from typer import Argument, Option

from rsa_sim.cli import options as o
from rsa_sim.cli.agent_options import Agent, Normalize, Sample
from rsa_sim.cli.streams import screen
from rsa_sim.errors import RsaError, listed, printable
from rsa_sim.files.output import check_new, write_new
from rsa_sim.files.text import extension
from rsa_sim.report.init import scenario_text, show_draft


def init(
    env: Annotated[
        str, Argument(metavar="ENV", help="A Gymnasium id, module:id, or module:function.")
    ],
    agent: Agent = None,
    episodes: Annotated[int, Option(metavar="N", min=1, help="How many episodes to watch.")] = 20,
    output: Annotated[
        str, Option(metavar="FILE", help="The scenario to write. It must not exist yet.")
    ] = "scenario.toml",
    horizon: Annotated[
        int | None,
        Option(metavar="H", help="The most actions in an episode: the env's own limit, or 1,000."),
    ] = None,
    normalize: Normalize = None,
    sample: Sample = None,
    seed: o.Seed = 0,
) -> None:
    """Watch a few episodes, and write a scenario with named signals and first rules."""
    from rsa_sim.questions.init import question  # It loads Gymnasium.

    if agent and len(agent) > 1:
        raise RsaError(f"--agent names one agent, not {listed(agent)}")
    check_new(output)
    if extension(output) != ".toml":
        raise RsaError(f"cannot write {output}: a scenario's name ends in .toml")
    name = agent[0] if agent else "random"
    draft = question.init(
        env, name, episodes=episodes, seed=seed, horizon=horizon, normalize=normalize, sample=sample
    )
    words = ["rsa-sim", "simulate", f"./{output}" if output.startswith("-") else output]
    words += ["--env", env] * draft.needs_import
    words += ["--agent", name] * bool(agent)
    words += ["--normalize", normalize] if normalize else []
    words += [] if sample is None else ["--sample" if sample else "--no-sample"]
    words += ["--horizon", str(draft.horizon)] if draft.horizon and not draft.env_id else []
    words += ["--seed", str(seed)] if seed else []
    command = printable(shlex.join(words))
    write_new(output, scenario_text(draft, name, command).encode())
    with screen() as lines:
        show_draft(lines, draft, f"{env}, agent {name}", output)
        lines.command(command)
