"""A rule that looks one step ahead, on a fitted worth of stock."""
