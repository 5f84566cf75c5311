"""`init`: what can be observed of an agent in an env, and first rules about that."""
