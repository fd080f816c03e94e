"""Mating parts by their readings, with no classes in between."""
