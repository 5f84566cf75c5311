"""`diagnose`: under which conditions each rule fails."""
