import pytest
import yaml
from flowgraphs import compile_grc, top_block_class
from radio_field import write_scenario


def compiled(folder, blocks, wires):
    flowgraph = {
        "options": {"parameters": {"id": "trial", "generate_options": "no_gui"}, "states": {}},
        "blocks": [
            {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}
            for name, (kind, parameters) in blocks.items()
        ],
        "connections": wires,
        "metadata": {"file_format": 1},
    }
    (folder / "trial.grc").write_text(yaml.safe_dump(flowgraph))
    return compile_grc(folder / "trial.grc", folder)


@pytest.mark.parametrize(
    ("mode", "gain"), [("keep", "None"), ("automatic", "-1"), ("manual", "20")]
)
def test_a_kraken_and_a_recorder_build_with_their_defaults(mode, gain, tmp_path):
    write_scenario(tmp_path / "roofs.yaml")
    recorder = {"path": str(tmp_path / "out"), "scenario": "roofs.yaml", "site": "barn"}
    blocks = {
        "radio": ("directloc_kraken_source", {"gain_mode": mode}),
        "recorder": ("directloc_sigmf_sink", recorder),
    }
    script = compiled(tmp_path, blocks, [["radio", str(n), "recorder", str(n)] for n in range(5)])
    assert f"gain={gain}," in script.read_text()
    # Built and not started, so the Kraken's default address is never tried.
    top_block_class(script)().recorder.stop()
    assert '"spatial:aperture_azimuth": 200' in (tmp_path / "out.sigmf-meta").read_text()


def test_a_receiver_of_covariances_fits_a_locator(tmp_path):
    scenario = {"scenario": str(write_scenario(tmp_path / "roofs.yaml"))}
    blocks = {
        "receiver": ("directloc_site_receiver", scenario | {"address": "127.0.0.1:0"}),
        "locator": ("directloc_locator", scenario),
        "printer": ("directloc_fix_sink", {}),
    }
    wires = [["receiver", "0", "locator", "0"], ["locator", "fixes", "printer", "fixes"]]
    receiver = top_block_class(compiled(tmp_path, blocks, wires))().receiver
    receiver.stop()
    assert receiver.output_signature().sizeof_stream_item(0) == 8 * 20 * 20
