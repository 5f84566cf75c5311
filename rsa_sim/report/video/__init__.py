"""Drawing a replayed episode: which steps get a frame, and the video of them."""
