"""The episode log: its format, its reader and its writer."""
