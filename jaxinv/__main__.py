"""`python -m jaxinv` is the `jaxinv` command."""

from jaxinv.cli import main

if __name__ == "__main__":
    main(prog_name="jaxinv")
