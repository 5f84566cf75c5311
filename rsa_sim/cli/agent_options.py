"""The options that say who plays."""

from typing import Annotated

from typer import Option

from rsa_sim.errors import RsaError, listed

Agent = Annotated[
    list[str] | None,
    Option(
        "--agent",
        metavar="NAME",
        help="Who plays: a saved Stable-Baselines3 model, as ppo:model.zip or ppo:FOLDER; your "
        "own, as module:attribute; or random, q-learning, value-iteration or rule-keeping.",
    ),
]
Normalize = Annotated[
    str | None,
    Option(
        "--normalize",
        metavar="FILE",
        help="The VecNormalize statistics that the agent was trained under, or none.",
    ),
]
Sample = Annotated[
    bool | None,
    Option(
        "--sample/--no-sample",
        show_default=False,
        help="Whether a saved model draws its actions. By default only a zoo run on MiniGrid or "
        "Atari does, as in the zoo.",
    ),
]


def one_agent(given: list[str] | None) -> str:
    """The one that was named, or else "random". The parser would keep the last of several."""
    if given and len(given) > 1:
        raise RsaError(f"--agent names one agent, not {listed(given)}; run a command for each")
    return given[0] if given else "random"
