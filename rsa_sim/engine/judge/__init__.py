"""From rules and a trace to verdicts: what each name means, validation, and the fast paths."""
