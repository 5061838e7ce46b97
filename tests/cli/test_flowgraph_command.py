"""What `directloc flowgraph` writes is compiled as Companion does, and run."""

import shutil

import pytest
from commands import directloc, refusal
from flowgraphs import (
    EXAMPLES,
    compile_grc,
    compiled_grc,
    open_grc,
    running_grc,
    wait_for_source,
)
from recorded import TRUTH, heard, write_scenario, write_sites


def written(folder, *arguments, name="made.grc"):
    ran = directloc("flowgraph", *arguments, "-o", folder / name)
    assert ran.status == 0, ran.err
    return folder / name


def test_a_simulation_follows_its_sliders(tmp_path):
    scenario = write_scenario(tmp_path, "simulation: {transmitters: [{position: [113, -71]}]}")
    with running_grc(written(tmp_path, scenario)) as (top, fixes):
        wait_for_source(fixes, TRUTH)
        top.set_east(-200)
        wait_for_source(fixes, (-200, -71, 0))


def test_recordings_play_after_their_folder_has_moved(tmp_path):
    (tmp_path / "here/run").mkdir(parents=True)
    write_sites(tmp_path / "here/run", heard(5000))
    written(tmp_path / "here", write_scenario(tmp_path / "here"), tmp_path / "here/run")
    moved = (tmp_path / "here").rename(tmp_path / "it's [there]")
    with running_grc(moved / "made.grc") as (_, fixes):
        wait_for_source(fixes, TRUTH)


def test_sites_may_take_their_places_from_the_recordings(tmp_path):
    whole = shutil.copy(EXAMPLES / "four_sites.yaml", tmp_path)
    assert directloc("simulate", whole, tmp_path / "run").status == 0
    bare = tmp_path / "bare.yaml"
    bare.write_text(
        "version: 1\norigin: {lat: 48.1, lon: 11.5, alt: 520}\n"
        "sites: [{name: roof}, {name: mast}, {name: tower}, {name: van}]\n"
        "search: {east: [-450, 450], north: [-450, 450], up: 0}\n"
    )
    with running_grc(written(tmp_path, bare, tmp_path / "run", "--sources", 2)) as (_, fixes):
        wait_for_source(fixes, (-240, 40, 0))


@pytest.mark.parametrize(
    ("options", "calls"),
    [
        ([], ["'tower.invalid', 5000, 'v1', 5", "remove_mean=True", "snapshots=240000"]),
        (["--bandwidth", "25kHz", "--gain", 12], ["aside = 73000", "gain = 12", "samp_rate, 76"]),
        (["--gain", "auto", "--memory", "all", "--web"], ["gain=-1", "memory='all'", "web_sink("]),
        (["--scan", "--web", "--memory", 9], ["(self.page, 'spectrum')", "locator, 'forget')"]),
        (["--scan", "--skip", "434MHz"], ["channels=[5, 5, 5],", "skip=((434000000.0,"]),
        (["--simulate"], ["directloc.array_channel("]),
    ],
)
def test_krakens_are_wired_in_the_order_of_the_sites(options, calls, tmp_path):
    """Compiled, and never started."""
    path = written(tmp_path, EXAMPLES / "hardware/krakens.yaml", *options)
    flowgraph, script = compiled_grc(path, tmp_path)
    code = script.read_text()
    assert [call for call in calls if call not in code] == []
    for wire in flowgraph.connections:
        if wire.source_block.name.endswith(("_kraken", "_channel")) and " " in wire.sink_port.name:
            site = wire.source_block.name.split("_")[0]
            assert wire.sink_port.name == f"{site} {wire.source_port.key}"


@pytest.mark.parametrize("scenario", sorted(EXAMPLES.glob("**/*.yaml")), ids=lambda path: path.stem)
def test_every_example_scenario_gives_a_valid_flowgraph(scenario, tmp_path):
    assert not open_grc(written(tmp_path, scenario)).get_error_messages()


@pytest.mark.parametrize("name", ["run", "numpy", "3 masts", "locator", "class"])
def test_names_that_python_would_not_take_are_mended(name, tmp_path):
    text = (EXAMPLES / "hardware/krakens.yaml").read_text()
    text = text.replace("name: roof", "name: 屋上").replace("name: mast", "name: Küste")
    (tmp_path / "a.yaml").write_text(text.replace("name: tower", "name: K-ste"))
    script = compile_grc(written(tmp_path, tmp_path / "a.yaml", name=f"{name}.grc"), tmp_path)
    assert script.stem != name and script.read_text().count("directloc.kraken_source(") == 3


def test_mistakes_are_named_and_nothing_is_written(tmp_path):
    scenario, output = write_scenario(tmp_path), tmp_path / "a.grc"
    for options, reason in [
        (["--method", "music", "--sources", 2, "--coherent"], "cannot separate coherent"),
        (["--gain", 20], "for Krakens"),
        (["--frequency", "1GHz"], "from the scenario"),
        (["--scan"], "directloc simulate"),
        (["--bands", 8], "sample rate"),
        ([tmp_path / "none.npy"], "none.npy"),
    ]:
        assert reason in refusal("flowgraph", scenario, *options, "-o", output)
    assert ".grc" in refusal("flowgraph", scenario, "-o", scenario, "--overwrite")
    assert not output.exists()
    output.write_text("edited by hand")
    assert "--overwrite" in refusal("flowgraph", scenario, "-o", output)
    assert output.read_text() == "edited by hand"


@pytest.mark.parametrize("address", ["99999", "127.0.0.1:65536"])
def test_a_port_that_cannot_be_served_is_refused_before_writing(address, tmp_path):
    from gnuradio.directloc import DirectlocError
    from gnuradio.directloc.cli.commands.flowgraph import command

    output = tmp_path / "page.grc"
    arguments = [str(EXAMPLES / "hardware/krakens.yaml"), "-o", str(output), "--web", address]
    with pytest.raises(DirectlocError, match="not an address for the page"):
        command.main(arguments, standalone_mode=False)
    assert not output.exists()
