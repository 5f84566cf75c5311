"""Why a node is true or false: evidence, obligations, and their English."""
