"""The commands for a line of one's own, and the sheet that `report` writes for it."""
