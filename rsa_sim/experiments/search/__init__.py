"""Searching for an episode in which a rule fails."""
