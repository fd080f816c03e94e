"""`python -m type_mating` is the `type-mating` command."""

from .cli import main

if __name__ == "__main__":
    main()
