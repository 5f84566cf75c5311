"""The names that an env gives the elements of its arrays, or that Gymnasium documents."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium import ActionWrapper, RewardWrapper

from rsa_sim.engine.signals import Values
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.making import ADDED_BY_MAKE, Env
from rsa_sim.logic.names import Index, Slice
from rsa_sim.questions.init.watching import Path, Watched

_DOCUMENTED = {
    "AcrobotEnv": "cos_theta1 sin_theta1 cos_theta2 sin_theta2 theta1_velocity theta2_velocity",
    "BlackjackEnv": "player_sum dealer_card usable_ace?",
    "CartPoleEnv": "cart_position cart_velocity pole_angle pole_angular_velocity",
    "CliffWalkingEnv": "cell",
    "Continuous_MountainCarEnv": "position velocity",
    "FrozenLakeEnv": "cell",
    "LunarLander": "x y x_velocity y_velocity angle angular_velocity leg_1_down? leg_2_down?",
    "MountainCarEnv": "position velocity",
    "PendulumEnv": "cos_theta sin_theta angular_velocity",
    # The documentation has the order of the groups, but not of the joints within theirs.
    "BipedalWalker": "hull_angle hull_angular_velocity x_velocity y_velocity" + " _" * 10,
}
_TURNED = ["quaternion_w", "quaternion_x", "quaternion_y", "quaternion_z"]
_TURNING = [f"angular_velocity_{axis}" for axis in "xyz"]
# By MuJoCo's type of joint (free, ball, slide, hinge): its entries of qpos, and of qvel.
_JOINT_ENTRIES = (
    ([*"xyz", *_TURNED], [*(f"velocity_{axis}" for axis in "xyz"), *_TURNING]),
    (_TURNED, _TURNING),
    (["position"], ["velocity"]),
    (["angle"], ["angular_velocity"]),
)
_CLIP = 10  # Some of Gymnasium's envs clip the velocities that they show to this.
_STEPS_COMPARED = 1000


class Part(NamedTuple):
    """Some of an array. `picks` is empty for a single number."""

    picks: tuple[Index, ...]
    name: str
    note: str = ""
    is_flag: bool = False
    is_scaled: bool = False


def named_parts(env: Env, path: Path, values: Values, watched: Watched) -> list[Part]:
    """The parts of the array at `path` whose names are known."""
    inner: Any = env.unwrapped
    shape = values.shape[1:]
    if ("mujoco", "qpos") in watched.shapes and path[0] != "info" and len(shape) == 1:
        return list(_joint_parts(inner.model, values, watched))
    if path != ("obs",) or not shows_own_observation(env):
        return []
    names = _DOCUMENTED.get(gymnasium_class(env), "").split()
    if names and shape == () and len(names) == 1:
        return [Part((), names[0], "row * columns + column")]
    if names and shape == (24,) and gymnasium_class(env) == "BipedalWalker":
        return [*_documented_parts(names), Part((Slice(14, 24),), "lidar")]
    if names and shape == (len(names),):
        return _documented_parts(names)
    kind = getattr(inner, "observation_type", None)
    is_highways = type(kind).__module__.startswith("highway_env.")
    return _vehicle_parts(kind) if is_highways and _class(kind) == "KinematicObservation" else []


def shows_own_observation(env: Env) -> bool:
    return all(
        _class(wrapper) in ADDED_BY_MAKE or isinstance(wrapper, ActionWrapper | RewardWrapper)
        for wrapper in wrappers(env)
    )


def gymnasium_class(env: Env) -> str:
    """Empty for any env but Gymnasium's own. A subclass may observe other things."""
    return _class(env.unwrapped) if env.unwrapped.__module__.startswith("gymnasium.envs.") else ""


def _class(thing: object) -> str:
    return type(thing).__name__


def _documented_parts(names: list[str]) -> list[Part]:
    """A name ends in ? if it is true or false, and is _ if it is not documented."""
    return [
        Part((index,), name.rstrip("?"), is_flag=name.endswith("?"))
        for index, name in enumerate(names)
        if name != "_"
    ]


def _vehicle_parts(kind: Any) -> list[Part]:
    """The first row is the agent's own vehicle, and each column is a feature."""
    parts = []
    for whose, rows in (("own", 0), ("others", Slice(1, kind.vehicles_count))):
        for column, feature in enumerate(kind.features if rows != Slice(1, 1) else ()):
            is_motion = feature in ("x", "y", "vx", "vy")
            notes = ["relative to own"] * (is_motion and rows != 0 and not kind.absolute)
            notes += ["scaled"] * (is_motion and kind.normalize)
            name = f"{whose}_{feature}"
            parts.append(Part((rows, column), name, ", ".join(notes), is_scaled=kind.normalize))
    return parts


def _joint_parts(model: Any, values: Values, watched: Watched) -> Iterator[Part]:
    """An element gets a name if it moved, and if just one of MuJoCo's numbers moved with it."""
    steps = np.flatnonzero(~np.isnan(values).any(axis=1))
    steps = steps[:: 1 + len(steps) // _STEPS_COMPARED]
    fields = [path for path in watched.shapes if path[0] == "mujoco"]
    if len(steps) < 2 or not all(watched.shapes[path] for path in fields):
        return
    own = np.hstack([watched.values(path)[steps] for path in fields])
    names = list(_mujoco_names(model))
    if len(names) != own.shape[1]:
        return
    for index, column in enumerate(values[steps].T):
        is_same = np.isclose(own, column[:, None], 1e-6, 0).all(axis=0)
        if_clipped = np.isclose(own.clip(-_CLIP, _CLIP), column[:, None], 1e-6, 0).all(axis=0)
        found = np.flatnonzero(is_same | if_clipped)
        if len(found) == 1 and np.ptp(column) and names[found[0]][0]:
            name, note = names[found[0]]
            yield Part((index,), name, note + f", clipped at {_CLIP}" * (not is_same.any()))


def _mujoco_names(model: Any) -> Iterator[tuple[str, str]]:
    """A name and a note for each entry of qpos, qvel and ctrl. The name may be empty."""
    for field in (0, 1):
        for joint in map(model.joint, range(model.njnt)):
            kind = int(joint.type[0])
            body = model.body(int(joint.bodyid[0])).name
            owner = joint.name if kind else body
            axes = np.flatnonzero(joint.axis)
            note = f"of the body {body}" if body else "of a joint"
            if kind >= 2 and len(axes) == 1:
                axis = "-" * int(joint.axis[axes[0]] < 0) + "xyz"[axes[0]]
                note += f", {'along' if kind == 2 else 'about'} {axis}"
            for entry in _JOINT_ENTRIES[kind][field]:
                yield owner and f"{owner}_{entry}", note
    for motor in map(model.actuator, range(model.nu)):
        drives_joint = motor.trntype[0] == 0
        owner = motor.name or (model.joint(int(motor.trnid[0])).name if drives_joint else "")
        yield owner and f"{owner}_control", "of an actuator"
