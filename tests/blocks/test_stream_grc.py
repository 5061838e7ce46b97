import pytest
from flowgraphs import compile_grc, grc_platform, top_block_class


@pytest.mark.parametrize(("channels", "total"), [(None, 10), ("[4, 3, 2]", 9), ("(5,) * 3", 15)])
def test_align_and_band_covariance_join_and_take_a_new_rate(tmp_path, channels, total):
    flowgraph = grc_platform().make_flow_graph()
    flowgraph.options_block.params["id"].set_value("joined")
    flowgraph.options_block.params["generate_options"].set_value("no_gui")
    keys = {
        "rate": "variable",
        "source": "blocks_null_source",
        "align": "directloc_align",
        "bands": "directloc_band_covariance",
        "sink": "blocks_null_sink",
    }
    rate, source, align, bands, sink = made = [flowgraph.new_block(key) for key in keys.values()]
    for name, block in zip(keys, made, strict=True):
        block.params["id"].set_value(f"the_{name}")
    rate.params["value"].set_value("2.4e6")
    sink.params["vlen"].set_value(str(64 * total**2))
    for block in (align, bands):
        block.params["sample_rate"].set_value("the_rate")
        if channels:
            block.params["channels"].set_value(channels)
    flowgraph.rewrite()
    flowgraph.rewrite()
    for entrance, aligned, band_input in zip(align.sinks, align.sources, bands.sinks, strict=True):
        flowgraph.connect(source.sources[0], entrance)
        flowgraph.connect(aligned, band_input)
    flowgraph.connect(bands.sources[0], sink.sinks[0])
    grc_platform().save_flow_graph(str(tmp_path / "joined.grc"), flowgraph)

    top = top_block_class(compile_grc(tmp_path / "joined.grc", tmp_path))()
    assert top.the_bands.output_signature().sizeof_stream_item(0) == 8 * 64 * total**2
    with pytest.raises(ValueError, match="sample_rate must be positive"):
        top.set_the_rate(-1)
