"""`python -m simtell` is the `simtell` command."""

from simtell_app.cli.main import main

if __name__ == "__main__":
    main(prog_name="simtell")
