"""`simulate`: how often an agent keeps each rule, on episodes that are run for it."""
