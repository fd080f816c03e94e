"""What knows nothing of mating: errors, arrays, compiling, storage, text and progress."""
