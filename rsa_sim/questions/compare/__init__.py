"""`compare`: which rules a candidate keeps more or less often than a baseline."""
