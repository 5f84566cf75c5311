"""Making and seeding an env, and recording what it takes to run an episode again."""
