"""The disturbances of the env itself: its attributes, and MuJoCo's physics.

Each is checked when it is made. `apply` comes before the reset, and `is_intact` after it.
"""

import re
import sys
from contextlib import ExitStack
from functools import partial, update_wrapper
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator

from rsa_sim.errors import RsaError, brief, listed, suggestion

_SECONDS_BETWEEN_PUSHES = 2
# The parts of a model in which `mj_setConst` computes values: from the masses, and from the shapes.
_DERIVED = re.compile("(actuator|body|bvh|cam|dof|eq|flexedge|geom|light|site|tendon)_")
_STATISTICS = ("meaninertia", "meanmass", "meansize", "extent")


class Attribute:
    """Sets a public number of an unwrapped env."""

    def __init__(self, env: Any, name: str, value: float) -> None:
        numbers = public_numbers(env)
        if name not in numbers:
            hint = f"; {suggestion(name, numbers)}" if numbers else ""
            raise RsaError(f"it has no public number {brief(name)}{hint}")
        self._env = env
        self._name = name
        self._value = value

    def apply(self, undoing: ExitStack) -> None:
        before = getattr(self._env, self._name)
        try:
            setattr(self._env, self._name, self._value)
        except AttributeError:
            raise RsaError("that attribute cannot be set") from None
        undoing.callback(setattr, self._env, self._name, before)

    def is_intact(self) -> bool:
        return bool(np.array_equal(getattr(self._env, self._name), self._value))


def public_numbers(env: Any) -> dict[str, Any]:
    """The env's attributes that are numbers. A property counts if it can be set."""
    found = {}
    for name in dir(env):
        on_class = getattr(type(env), name, None)
        if not name.startswith("_") and getattr(on_class, "fset", True) and name != "np_random":
            value = getattr(env, name, None)
            if isinstance(value, Real) and not isinstance(value, bool):
                found[name] = value
    return found


class Factor:
    """Scales the mass, friction, damping or gravity of a MuJoCo env, or one body's mass."""

    def __init__(self, env: Any, quantity: str, body: str, factor: float) -> None:
        model = _model_of(env)
        bodies = [model.body(number).name for number in range(model.nbody)]
        with_mass = [name for name, mass in zip(bodies, model.body_mass, strict=True) if mass]
        if body and body not in with_mass:
            known = listed(filter(None, with_mass), 30)
            raise RsaError(f"it has no body {brief(body)} with a mass, only {known}")
        rows = slice(bodies.index(body), bodies.index(body) + 1) if body else slice(None)
        # A contact takes the greater friction of its two geoms, or that of a declared pair.
        # Only newer versions have damping that grows with powers of the speed.
        self._arrays = {
            "mass": [model.body_mass[rows], model.body_inertia[rows]],
            "friction": [model.geom_friction[:, 0], model.pair_friction[:, :2]],
            "damping": [model.dof_damping, getattr(model, "dof_dampingpoly", np.zeros(0))],
            "gravity": [model.opt.gravity],
        }[quantity]
        self._env = env
        self._model = model
        self._is_mass = quantity == "mass"
        self._factor = factor
        self._scaled: list[Any] = []

    def apply(self, undoing: ExitStack) -> None:
        model = self._model
        changed = list(self._arrays)
        if self._is_mass:
            # Computing these again from the old masses need not give the bits that they had.
            parts = (getattr(model, name) for name in dir(model) if _DERIVED.match(name))
            changed += [part for part in parts if isinstance(part, np.ndarray) and part.size]
            for name in _STATISTICS:
                undoing.callback(setattr, model.stat, name, getattr(model.stat, name))
        for array in changed:
            undoing.callback(np.copyto, array, array.copy())
        for array in self._arrays:
            array *= self._factor
        if self._is_mass:
            mujoco = sys.modules["mujoco"]
            mujoco.mj_setConst(model, mujoco.MjData(model))  # It overwrites the data it is given.

    def note_values(self) -> None:
        """Call this once all factors are applied, as two may scale one body."""
        self._scaled = [array.copy() for array in self._arrays]

    def is_intact(self) -> bool:
        is_same = all(map(np.array_equal, self._arrays, self._scaled))
        return is_same and self._env.model is self._model


class Push:
    """Pushes a MuJoCo env's main body, which is the moving one that carries the most mass.

    It stands in for the unwrapped env's `step`, so a push lasts one step also under a wrapper that
    repeats actions.
    """

    def __init__(self, env: Any, speed: float, generator: Generator) -> None:
        model = _model_of(env)
        mujoco = sys.modules["mujoco"]
        self._body = int(np.argmax(model.body_subtreemass * (model.body_jntnum > 0)))
        data = mujoco.MjData(model)
        mujoco.mj_kinematics(model, data)
        kinds = model.jnt_type[model.jnt_bodyid == self._body]
        axes = data.xaxis[model.jnt_bodyid == self._body][
            kinds == mujoco.mjtJoint.mjJNT_SLIDE.value
        ]
        is_free = mujoco.mjtJoint.mjJNT_FREE.value in kinds
        level = np.eye(2) if is_free else axes[:, :2].round(9)
        if not level.any():
            name = model.body(self._body).name
            raise RsaError(f"its main body, {brief(name)}, cannot move sideways")
        if not isinstance(getattr(env, "dt", None), Real):
            raise RsaError("it has no `dt` that says how long a step lasts")
        self._projection = np.linalg.pinv(level) @ level  # Onto the directions that it can take.
        self._env = env
        self._speed = speed
        self._generator = generator
        self._period = max(1, round(_SECONDS_BETWEEN_PUSHES / env.dt))
        self._steps_left = self._period  # At most so many come before the next push.
        self._has_begun = False
        self._own_step = env.step

    def apply(self, undoing: ExitStack) -> None:
        if "step" in vars(self._env):
            undoing.callback(setattr, self._env, "step", self._own_step)
        else:
            undoing.callback(delattr, self._env, "step")
        # Under the env's own name for it, by which `Clock` knows how long a step lasts.
        self._env.step = update_wrapper(partial(self._step), type(self._env).step)

    def is_intact(self) -> bool:
        return True

    def _step(self, action: Any) -> Any:
        # The first moment is drawn step by step, so that a redraw before it can still move it.
        left = self._steps_left
        if left > 1 and (self._has_begun or self._generator.random() * left >= 1):
            self._steps_left -= 1
            return self._own_step(action)
        self._has_begun = True
        self._steps_left = self._period
        env = self._env
        direction = self._projection @ self._generator.standard_normal(2)
        impulse = self._speed * env.model.body_subtreemass[self._body]
        force = env.data.xfrc_applied[self._body, :2]  # It acts at the body's centre of mass.
        before = force.copy()
        force += direction / np.linalg.norm(direction) * impulse / env.dt
        pushing = force.copy()
        try:
            transition = self._own_step(action)
            # MuJoCo itself clears the forces if it becomes unstable, and counts a warning.
            if not np.array_equal(force, pushing) and not env.data.warning.number.any():
                raise RsaError(
                    "'physics.push' does not fit the env: its step() overwrites xfrc_applied, "
                    "through which the push acts; leave it out, in stress by giving --levels"
                )
            return transition
        finally:
            force[:] = before


def _model_of(env: Any) -> Any:
    mujoco = sys.modules.get("mujoco")  # An env that uses it has imported it.
    if not (mujoco and isinstance(getattr(env, "model", None), mujoco.MjModel)):
        raise RsaError("it is no MuJoCo env")
    return env.model
