"""What the wrappers share: the running episode, where signals come from, and checks on the env."""
