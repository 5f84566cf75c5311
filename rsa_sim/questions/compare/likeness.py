"""Finds where the two sides of a comparison were run under different settings."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection, Iterator
from math import prod
from typing import Any

from rsa_sim.engine.trace_data import is_number
from rsa_sim.errors import brief, shorten
from rsa_sim.files.scenario.vary import ATTRIBUTE, is_disturbance
from rsa_sim.logic.seconds import is_same_dt
from rsa_sim.questions.audit.settings import Settings, hashable

_BY_CHANCE = 1e-4  # Two ranges plainly differ if equal ones would look so less often than this.
_LONGEST_LIST = 12
_VALUES_SHOWN = 4
_NOT_SET = object()
# Wrappers that are our own, that only watch, or that only change what the agent is shown.
_NO_SETTINGS = {
    *("AuditRules", "MonitorRules", "RecordTrace"),
    *("Monitor", "RecordEpisodeStatistics", "RecordVideo", "HumanRendering", "RenderCollection"),
    *("FlattenObservation", "FrameStackObservation", "FlatObsWrapper", "ImgObsWrapper"),
    "ActionMasker",
}


def differences(baseline: Settings, candidate: Settings) -> list[str]:
    """Each known difference, in words. What only one side's source records is no difference."""
    found = []
    if _are_known_to_differ(baseline.envs, candidate.envs):
        found.append(_sentence("the env", _listed(baseline.envs), _listed(candidate.envs)))
    elif _are_known_to_differ(baseline.env_classes, candidate.env_classes):
        old = _listed(baseline.env_classes)
        found.append(_sentence("the env", old, _listed(candidate.env_classes)))
    if _are_known_to_differ(baseline.models.keys(), candidate.models.keys()):
        old = _listed(baseline.models.values())
        new = _listed(candidate.models.values())
        found.append(_sentence("the model", old, "another one" if old == new else new))
    if not found:  # Another env has other arguments, which would only lengthen the message.
        found += _wrapper_differences(baseline, candidate)
        found += _argument_differences(baseline, candidate)
    if not found and _are_other_clocks(baseline.dts, candidate.dts):
        found.append(_sentence("dt", _listed(baseline.dts), _listed(candidate.dts)))
    return [*_limit_differences(baseline, candidate), *found]


def _are_known_to_differ(old: Collection[Any], new: Collection[Any]) -> bool:
    return bool(old and new and old != new)


def _are_other_clocks(old: set[float], new: set[float]) -> bool:
    """Where the length of a step is varied, the condition that varies it is compared instead."""
    return 1 in (len(old), len(new)) and any(not is_same_dt(a, b) for a in old for b in new)


def _limit_differences(baseline: Settings, candidate: Settings) -> Iterator[str]:
    old = baseline.step_limits
    new = candidate.step_limits
    if _are_known_to_differ(old, new):
        yield _sentence("the step limit", _listed(old), _listed(new))
    elif old and new:
        return
    elif _is_cut_before(baseline, candidate):
        yield _sentence("the step limit", str(baseline.longest - 1), _at_least(candidate))
    elif _is_cut_before(candidate, baseline):
        yield _sentence("the step limit", _at_least(baseline), str(candidate.longest - 1))


def _is_cut_before(side: Settings, other: Settings) -> bool:
    """Where no limit is recorded, it shows as several episodes truncated at the greatest length."""
    truncated = side.truncated_lengths
    is_limit = truncated[side.longest] > 1 and 2 * truncated[side.longest] > truncated.total()
    return is_limit and other.longest > side.longest


def _at_least(side: Settings) -> str:
    return f"at least {side.longest - 1}"


def _wrapper_differences(baseline: Settings, candidate: Settings) -> Iterator[str]:
    ignored = _NO_SETTINGS | baseline.agents_wrappers | candidate.agents_wrappers
    old = _wrappings(baseline, ignored)
    new = _wrappings(candidate, ignored)
    if _are_known_to_differ(old, new):
        yield _sentence("the env", _wrapped(old), _wrapped(new))


def _wrappings(side: Settings, ignored: set[str]) -> set[str]:
    return {", ".join(sorted(n for n in names if n not in ignored)) for names in side.wrappers}


def _wrapped(wrappings: set[str]) -> str:
    texts = [f"wrapped in {names}" if names else "bare" for names in sorted(wrappings)]
    return shorten(" or ".join(texts), 120)


def _argument_differences(baseline: Settings, candidate: Settings) -> Iterator[str]:
    conditions = baseline.conditions | candidate.conditions
    for name in sorted((baseline.values.keys() | candidate.values.keys()) - {"render_mode"}):
        old = _values(baseline, name, name in conditions)
        new = _values(candidate, name, name in conditions)
        if not old or not new or not _plainly_differ(old, new):
            continue
        # An argument that is not set has its default, which the other side may have spelled out.
        if _NOT_SET in old or _NOT_SET in new:
            default = _default(baseline.envs | candidate.envs, name)
            old = _with_default(old, default)
            new = _with_default(new, default)
        if _plainly_differ(old, new):
            yield _sentence(brief(name), _described(old), _described(new))


def _values(side: Settings, name: str, is_condition: bool) -> Counter[Any]:
    """How many episodes had each value. It is empty if the side's source does not say."""
    values = Counter(side.values.get(name, ()))
    known = side.with_conditions if is_condition else side.with_arguments
    if len(values) > _LONGEST_LIST and all(isinstance(value, float) for value in values):
        values = Counter(values.keys())  # Runs with one seed repeat the same draws from a range.
    if known > side.with_value[name]:
        values[_NOT_SET] = known - side.with_value[name]
    return values


def _default(envs: set[str], name: str) -> Any:
    """That of a disturbance, or of an env that is registered in this process."""
    if is_disturbance(name) and not name.startswith(ATTRIBUTE):
        from rsa_sim.envs.disturbances import usual_level

        return usual_level(name)
    if len(envs) != 1:
        return _NOT_SET
    from rsa_sim.envs.rerun.making import EnvRecipe, registered_id
    from rsa_sim.files.log.replay_record import plain

    (env,) = envs
    try:
        usual = EnvRecipe(env).usual_arguments() if registered_id(env) else {}
        return hashable(plain(usual[name]))
    except (KeyError, TypeError):
        return _NOT_SET


def _with_default(values: Counter[Any], default: Any) -> Counter[Any]:
    filled = Counter[Any]()
    for value, count in values.items():
        filled[default if value is _NOT_SET else value] += count
    return filled


def _plainly_differ(old: Counter[Any], new: Counter[Any]) -> bool:
    if _is_list(old) and _is_list(new):
        return old.keys() != new.keys()
    return _reaches_beyond(old, new) or _reaches_beyond(new, old)


def _is_list(values: Counter[Any]) -> bool:
    """Whether the value is fixed or some values take turns. A range never repeats a draw."""
    return len(values) == 1 or min(values.values()) > 1


def _reaches_beyond(side: Counter[Any], other: Counter[Any]) -> bool:
    """Whether more episodes than chance allows lie beyond the other side, or on a new value."""
    counts = [count for value, count in side.items() if value not in other]
    numbers = list(filter(is_number, other))
    if numbers:
        low = min(numbers)
        high = max(numbers)
        counts.append(sum(n for value, n in side.items() if is_number(value) and value < low))
        counts.append(sum(n for value, n in side.items() if is_number(value) and value > high))
    # The chance that so many particular episodes would all fall to this side.
    size = side.total()
    both = size + other.total()
    return prod((size - n) / (both - n) for n in range(max(counts, default=0))) < _BY_CHANCE


def _described(values: Counter[Any]) -> str:
    if not _is_list(values) and all(map(is_number, values)):
        return f"from {min(values):.4g} to {max(values):.4g}"
    return _listed(values)


def _listed(values: Collection[Any]) -> str:
    in_order = sorted(values) if all(map(is_number, values)) else sorted(values, key=_text)
    texts = list(map(_text, in_order[:_VALUES_SHOWN]))
    if len(values) > _VALUES_SHOWN:
        texts.append(f"one of {len(values) - _VALUES_SHOWN:,} more")
    return " or ".join(texts)


def _text(value: Any) -> str:
    return "not set" if value is _NOT_SET else shorten(json.dumps(value, ensure_ascii=False), 60)


def _sentence(subject: str, old: str, new: str) -> str:
    return f"{subject} is {old} in the baseline and {new} in the candidate"
