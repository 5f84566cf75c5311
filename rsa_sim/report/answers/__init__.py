"""The results of diagnose, search and what_if."""
