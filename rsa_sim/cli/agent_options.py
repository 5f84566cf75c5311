"""The options and the set-up that the commands which run an agent share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from rsa_sim import limits
from rsa_sim.cli import options as o
from rsa_sim.cli.streams import keeping_json_clean
from rsa_sim.errors import RsaError, listed
from rsa_sim.files.scenario.rules_file import typed
from rsa_sim.files.scenario.vary import vary_of_texts
from rsa_sim.running.workers.executors import executor_for

Agent = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help="Who plays: a saved Stable-Baselines3 model, as ppo:model.zip or ppo:FOLDER; "
        "onnx:FILE or torch:FILE; your own function from observation to action, or object with "
        "act or predict, as module:attribute; or random, q-learning, value-iteration or "
        "rule-keeping.",
    ),
]
Normalize = Annotated[
    str | None,
    Option(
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


@dataclass
class WorldOptions:
    """For the commands that start from a scenario."""

    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="Vary an argument of the env over a range, as in wind_power=0..20, or a list, as "
            "in gravity=-10,-11. So too a disturbance, such as action.delay=0,1, obs.noise or "
            "physics.mass, or an option of reset, as options.NAME. Repeat it for more.",
        ),
    ] = None
    horizon: Annotated[
        int | None,
        Option(
            metavar="H",
            help="The most actions in an episode: by default the env's own limit, or 100 in a "
            "model.",
        ),
    ] = None
    training: Annotated[
        int, Option(metavar="N", min=0, help="Episodes that q-learning trains on first.")
    ] = 2000
    max_states: o.MaxStates = limits.PRODUCT_STATES


@dataclass
class RunOptions:
    normalize: Normalize = None
    sample: Sample = None
    env: o.Env = None
    seed: o.Seed = 0
    jobs: o.Jobs = 1
    dask: o.Dask = None

    @contextmanager
    def keywords(
        self, agent: list[str] | None, world: WorldOptions | None, json: bool, **command: Any
    ) -> Iterator[dict[str, Any]]:
        """Start the workers, and give the keywords that the questions' functions share.

        Args:
            agent: Each --agent. The parser would keep only the last of several.
            world: None if the world comes from a log.
            json: Whether standard output is for JSON alone.
            command: More fields of the `Command`.
        """
        from rsa_sim.running.arguments import Command  # It loads Gymnasium.

        if agent and len(agent) > 1:
            raise RsaError(f"--agent names one agent, not {listed(agent)}; run a command for each")
        keywords: dict[str, Any] = {
            "agent": agent[0] if agent else "random",
            "seed": self.seed,
            "normalize": self.normalize,
            "sample": self.sample,
        }
        if world:
            keywords["vary"] = vary_of_texts(list(map(typed, world.vary or ())))
            keywords["horizon"] = world.horizon
            command |= {"training": world.training, "max_states": world.max_states}
        # Workers that start before any user's code has run can be forks, which start at once.
        may_fork = "torch" not in sys.modules
        with keeping_json_clean(json), executor_for(self.jobs, self.dask, may_fork) as executor:
            yield keywords | {"executor": executor, "command": Command(env=self.env, **command)}
