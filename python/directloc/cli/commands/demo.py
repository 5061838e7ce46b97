"""directloc demo: a simulated flowgraph, from transmitters to map."""

import warnings
from pathlib import Path

import click
from click.core import ParameterSource

from ...model.errors import DirectlocWarning
from ..destinations import OutputChoice
from ..options import FILE, method_option, web_options


@click.command("demo")
@method_option
@click.option(
    "--seed", type=click.IntRange(0, 10**6), default=0, help="Choose other signals and noise."
)
@click.option(
    "--plot",
    type=FILE,
    default="directloc-demo.png",
    show_default=True,
    help="The map to save. With --web, only if it is given.",
)
@web_options
def command(
    method: str,
    seed: int,
    plot: Path,
    web: str | None,
    https: bool,
    tiles: str | None,
    tile_credit: str | None,
) -> None:
    """Locate two simulated transmitters, and save a map.

    With --web it serves the map of a simulated town instead, until Ctrl-C.
    """
    if web:
        from ..realtime.demo_town import serve

        source = click.get_current_context().get_parameter_source("plot")
        given_plot = None if source is ParameterSource.DEFAULT else plot
        maps = OutputChoice(
            plot=given_plot, web=web, https=https, tiles=tiles, tile_credit=tile_credit
        )
        serve(maps, method, seed)
        return
    from .. import demo_scene

    maps = OutputChoice(plot=plot, https=https, tiles=tiles, tile_credit=tile_credit)
    with maps.open(demo_scene.SCENARIO, logs=False) as outputs:
        click.echo(demo_scene.INTRODUCTION, err=True)
        fixes, surface = demo_scene.run(method, seed)
        click.echo(demo_scene.error_table(fixes))
        for warning in dict.fromkeys(text for fix in fixes for text in fix.warnings):
            warnings.warn(warning, DirectlocWarning, stacklevel=1)
        if outputs.picture:
            outputs.picture.truth = demo_scene.TRUTH.tolist()
        for fix in fixes:
            outputs.write(fix, lambda: surface)
    click.echo(f"\nThe map is in {plot.absolute()}", err=True)
