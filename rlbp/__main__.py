"""`python -m rlbp`, which is the same as the command `rlbp`."""

from .publishing.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
