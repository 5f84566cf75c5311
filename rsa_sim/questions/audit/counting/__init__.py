"""Which traces count in a rate, and which of them are independent of each other."""
