"""Kripke structures, labelled MDPs and grids: their runs, searches and probabilities."""
