"""Following a rule one step at a time, without seeing ahead.

`monitor.py` is the entry point. It follows a rule with `automaton.py` or, if that would have too
many states, with `long_windows.py`. A "letter" is the set of leaves that are true at a step.
"""
