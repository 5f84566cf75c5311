"""`what_if`: branching a failed episode, for the agent's chance and the latest rescue."""
