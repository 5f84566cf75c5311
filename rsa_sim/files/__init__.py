"""Reading and writing files. `sources` is the entry point for reading traces."""
