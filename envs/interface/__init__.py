"""What a model must give: a problem, its mechanics, its money and chances, and its lanes."""
