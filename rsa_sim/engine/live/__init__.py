"""Rules followed one step at a time, by automata."""
