"""General tools that know nothing of mating: errors, arrays, compiling, storage and text."""
