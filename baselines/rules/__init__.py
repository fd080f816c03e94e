"""Rules that fit on a card."""
