"""`python -m skecg` is the `skecg` command."""

from skecg.cli import main

if __name__ == "__main__":
    main()
