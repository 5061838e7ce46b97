import numpy as np
from commands import directloc
from matplotlib.image import imread


def test_the_demo_prints_true_fixes_and_saves_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    done = directloc("demo")
    assert done.status == 0, done.err
    _titles, *rows, _blank, summary = done.out.splitlines()
    table = np.array([row.split()[:6] for row in rows], float)
    assert table[:, 0].tolist() == sorted(2 * list(range(8)))
    assert {tuple(truth) for truth in table[:, 3:5]} == {(-240, 40), (113, -71)}
    errors = np.linalg.norm(table[:, 1:3] - table[:, 3:5], axis=1)
    assert np.abs(errors - table[:, 5]).max() < 0.15 and errors.max() < 10
    assert summary.startswith("RMS error")
    assert imread(tmp_path / "directloc-demo.png").std() > 0.05
