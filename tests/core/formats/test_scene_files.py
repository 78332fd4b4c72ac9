"""Scene files, written here from the closed form of a uniform medium."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.formats.scenes import read_scene, scene_files
from tests.support.scenes import write_scene


def test_a_table_of_offsets_gives_the_field_at_each_element(tmp_path):
    direct = read_scene(write_scene(tmp_path / "direct.npz", tabulated=False))
    table = read_scene(write_scene(tmp_path / "table.npz"))
    assert (table.name, table.wavelength()) == ("table", 1.5e-3)
    assert np.abs(table.transfer - direct.transfer).max() < 1e-4 * np.abs(direct.transfer).max()
    assert [path.name for path in scene_files(tmp_path)] == ["direct.npz", "table.npz"]


def test_a_record_is_the_papers_pulse_with_uniform_noise(tmp_path):
    scene = read_scene(write_scene(tmp_path / "a.npz"))
    clean = scene.record(1)
    assert (clean.shape, np.abs(clean).max()) == ((1000, 64), 1)
    spectrum = np.abs(np.fft.rfft(clean[:, 0])) * np.sqrt(np.arange(501))  # H0 falls as 1/sqrt(k)
    assert spectrum[[195, 205]] / spectrum[200] == pytest.approx(0.5, rel=0.01)
    noise = scene.record(1, noise=5) - clean
    assert (np.abs(noise).max(), noise.std()) == pytest.approx((5, 5 / np.sqrt(3)), rel=0.01)
    with pytest.raises(sp.InputError, match="frequency: "):
        scene.record(1, frequency=2e6)


def test_a_speed_that_varies_across_the_array_is_a_field(tmp_path):
    field = {"grid_x": [-1.0, 1.0], "grid_z": [0.0, 0.5, 1.0], "sound_speed": np.full((3, 2), 1500)}
    scene = read_scene(write_scene(tmp_path / "a.npz", tabulated=False, **field))
    assert isinstance(scene.medium, sp.SpeedField)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"sources": None}, "no array 'sources'"),
        ({"sources": np.zeros((3, 3))}, "sources: got shape"),
        ({"sources": [[0.0, 0.0123]]}, "depths: "),
        ({"sources": [[0.5, 0.02]]}, "offsets: "),
        ({"samples": 100}, "bins: "),
        ({"frequency": "high"}, "frequency: "),
        ({"transfer": np.zeros(3, complex)}, "transfer: "),
        ({"element_x": np.array([{}], object)}, "not a readable"),
        ({"sound_speed": [-1.0]}, "sound_speed: "),
    ],
)
def test_a_faulty_scene_is_refused_by_name(tmp_path, changes, named):
    with pytest.raises(sp.InputError, match=f"bad.npz: .*{named}"):
        read_scene(write_scene(tmp_path / "bad.npz", **changes))


def test_other_files_and_huge_scenes_are_refused(tmp_path):
    with pytest.raises(sp.FormatError, match=r"holds no \.npz"):
        scene_files(tmp_path)
    (tmp_path / "text.npz").write_text("z,sound_speed")
    with pytest.raises(sp.FormatError, match="not a readable"):
        read_scene(tmp_path / "text.npz")
    with pytest.raises(sp.LimitError, match="a record takes"):
        read_scene(write_scene(tmp_path / "huge.npz", samples=10**9))
