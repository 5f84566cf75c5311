"""`search`: an episode in which an agent fails a rule."""
