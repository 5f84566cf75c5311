"""Making, seeding and stepping an env, for rollouts, simulations and replays of a log."""
