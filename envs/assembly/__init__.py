"""The assembly model: recipes of any parts, parts that perish, and rates that change."""
