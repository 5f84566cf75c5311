"""Making an env, and running a logged episode in it again."""
