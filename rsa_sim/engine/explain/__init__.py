"""Explaining why a rule, or a part of it, is true or false: evidence, obligations and text."""
