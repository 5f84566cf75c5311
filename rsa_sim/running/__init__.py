"""Running many episodes of an agent, in this process or on workers. Start with `runner.py`."""
