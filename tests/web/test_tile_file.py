import sqlite3
from contextlib import closing

from gnuradio.directloc.views.web.tiles import tiles_from
from mutation import assert_read_or_refused, mutants
from page.made_up import png, tile_at, write_mbtiles


def test_damaged_rows_are_passed_over(tmp_path):
    path = write_mbtiles(tmp_path / "town.mbtiles")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE tiles SET tile_data = CAST(x'ff00' AS TEXT) WHERE zoom_level = 13")
        for zoom in (1023, -(2**40), 2.5, "deep", None):
            database.execute("INSERT INTO tiles VALUES (?, 0, 0, ?)", (zoom, png()))
    tiles = tiles_from(str(path))
    assert tiles.for_page()["zooms"] == [13, 14]
    assert tiles.tile(13, *tile_at(13)) is None
    assert tiles.tile(14, *tile_at(14)) == (png(), "image/png")


def test_a_damaged_file_is_read_or_refused(tmp_path):
    content = write_mbtiles(tmp_path / "town.mbtiles", b"\x89PNG").read_bytes()

    def parse(damaged):
        (tmp_path / "damaged.mbtiles").write_bytes(damaged)
        tiles = tiles_from(str(tmp_path / "damaged.mbtiles"))
        assert all(0 <= zoom <= 30 for zoom in tiles.for_page()["zooms"])
        tiles.tile(14, *tile_at(14))

    in_use = [at for at, byte in enumerate(content) if byte]
    assert_read_or_refused(parse, mutants(content, 300, 0, in_use))
