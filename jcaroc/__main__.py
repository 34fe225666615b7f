"""`python -m jcaroc` is the `jcaroc` command."""

from jcaroc.cli.main import run

if __name__ == "__main__":
    run()
