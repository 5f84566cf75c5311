"""Many traces: counts, rates, comparisons, and the regions that `diagnose` tries."""
