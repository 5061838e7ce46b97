"""`directloc keys`: the keys of the link between sites."""

from pathlib import Path

import click

from ..options import scenario_argument
from ..stopping import stop


@click.command("keys")
@scenario_argument
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def command(scenario_path: Path, folder: Path) -> None:
    """Make the keys that keep strangers off the link between sites.

    FOLDER gets a key for the centre and one for each site. Keep it at the centre, and copy to each
    mast only its own site-NAME.secret. Then give `fuse` and `site` their folders with --keys.

    Keys that exist are never changed, so run this again after adding a site. To revoke a site,
    delete its .public file at the centre. To give it a new key, delete its .secret file too, and
    run this again.
    """
    from ...link.key_files import make_keys
    from ...scenario.loading import load_scenario

    scenario = load_scenario(scenario_path, calibrated=False)
    with stop.deferred():
        click.echo("\n".join(make_keys(folder, [site.name for site in scenario.sites])))
    click.echo(
        f"Copy each site's .secret file to a folder at its mast, and give `site` that folder "
        f"with --keys. Give `fuse` --keys {folder}.",
        err=True,
    )
