"""directloc demo: a simulated flowgraph, from transmitters to map."""

import warnings
from pathlib import Path

import click

from ...model.errors import DirectlocWarning
from ..destinations import check_picture_path
from ..options import FILE, method_option


@click.command("demo")
@method_option
@click.option("--seed", type=click.IntRange(0, 10**6), default=0, help="Of signals and noise.")
@click.option(
    "--plot", type=FILE, default="directloc-demo.png", show_default=True, help="The map to save."
)
def command(method: str, seed: int, plot: Path) -> None:
    """Locate two simulated transmitters, and save a map."""
    check_picture_path(plot)
    from ...views.pictures import save_map
    from .. import demo_scene

    click.echo(demo_scene.INTRODUCTION, err=True)
    fixes, surface = demo_scene.run(method, seed)
    click.echo(demo_scene.beside_the_truth(fixes))
    for warning in dict.fromkeys(text for fix in fixes for text in fix.warnings):
        warnings.warn(warning, DirectlocWarning, stacklevel=1)
    save_map(plot, demo_scene.SCENARIO, fixes, surface, demo_scene.TRUTH)
    click.echo(f"\nThe map is in {plot.absolute()}", err=True)
