"""Running a sweep: which jobs it has, and the processes that do them."""
