"""Opening the pickles of traces that earlier releases wrote. They name this module."""

from typing import Any

from rsa_sim.engine.trace_data import TraceData

Backing = TraceData


def restore_trace(trace: Any, state: dict[str, Any]) -> None:
    """`Trace.__setstate__`."""
    if "_backing" in state:
        state["_data"] = state.pop("_backing")
        state["_data"].shapes = {}  # It may be a recording, with only part of a vector.
    elif "_data" not in state:  # The data is on the trace itself, each name with an underscore.
        data = TraceData(state.pop("_steps", ()), state.pop("_length"))
        state.pop("_coded", None)
        vars(data).update({key[1:]: state.pop(key) for key in list(state) if key[0] == "_"})
        state["_data"] = data
    vars(trace).update(state)
