"""Rules as text and as trees."""
