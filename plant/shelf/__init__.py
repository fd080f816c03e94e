"""Pick lists for parts that are all on the shelf: pairs, packs, and pairs of defect maps."""
