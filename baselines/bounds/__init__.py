"""Upper bounds: gains that no policy can pass."""
