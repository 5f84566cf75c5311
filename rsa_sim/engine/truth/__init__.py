"""A value for each node at each step: its truth, how early that is decided, its margin."""
