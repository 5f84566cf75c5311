"""The HTML report: what it shows is worked out here, and its scripts only look it up."""
