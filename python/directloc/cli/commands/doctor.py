"""`directloc doctor`: why the module or its blocks are not found."""

import click


@click.command("doctor")
def command() -> int:
    """Check the installation, and say how to mend it."""
    from ..diagnosis import main

    return main()
