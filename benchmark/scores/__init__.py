"""The statistics of a sweep: means, intervals and rankings."""
