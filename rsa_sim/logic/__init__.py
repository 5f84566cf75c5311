"""The rule language: parsing text into formulas, and printing them."""
