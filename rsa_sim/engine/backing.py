"""An alias of `TraceData`, kept because stored pickles of traces name this module and class."""

from rsa_sim.engine import trace_data

Backing = trace_data.TraceData
