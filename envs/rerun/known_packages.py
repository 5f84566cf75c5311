"""The Farama packages whose env ids need no import by the user. An id imports no other."""

import re
from importlib.util import find_spec
from typing import Any

# Each module, and how its ids begin. Gymnasium knows them only once the module is imported.
_IDS = {
    "minigrid": "MiniGrid-|BabyAI-",
    "highway_env": "(exit|highway|intersection|lane-keeping|merge|parking|racetrack|random-road"
    "|roundabout|two-way|u-turn)(-|$)",
    "gymnasium_robotics": "AdroitHand|AntMaze_|Fetch[A-Z]|FrankaKitchen|HandManipulate|HandReach"
    "|PointMaze_",
    "ale_py": r"ALE/|[A-Za-z]+NoFrameskip\b",
}
_BARE_GAME = "[A-Z][A-Za-z]+-v[04]"  # ALE's older ids, such as Pong-v4, look like anyone's.


def module_of(env_id: str) -> str | None:
    """The known module that would register such an id, whether it is installed or not."""
    for module, start in _IDS.items():
        if re.match(start, env_id):
            return module
    return "ale_py" if re.fullmatch(_BARE_GAME, env_id) and is_installed("ale_py") else None


def is_installed(module: str) -> bool:
    return find_spec(module) is not None


def limits_itself(env: Any) -> bool:
    """Whether an env with no `TimeLimit` is known to end its episodes after a set time."""
    package = type(env.unwrapped).__module__.partition(".")[0]
    if package == "ale_py":
        return bool(env.unwrapped.ale.getInt("max_num_frames_per_episode"))
    return package == "highway_env" and "duration" in env.unwrapped.config
