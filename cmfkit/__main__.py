"""`python -m cmfkit`, for when the command is not on the PATH."""

from cmfkit.cli import main

if __name__ == "__main__":
    main()
