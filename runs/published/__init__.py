"""The published sweeps, as data of the package."""
