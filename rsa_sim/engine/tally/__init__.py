"""Many traces: counts, rates and comparisons."""
