"""Running a rule on a line: on the parts at hand, and over a log."""
