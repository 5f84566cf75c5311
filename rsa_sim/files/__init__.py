"""Scenario files, rules files, trace files and the episode log."""
