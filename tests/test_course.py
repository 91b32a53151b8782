"""The course's notebooks run from top to bottom, and its sliders and answers are right."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

plt = pytest.importorskip("matplotlib.pyplot")

LESSONS = sorted((Path(__file__).parents[1] / "doc/gallery_src/lessons").glob("plot_*.py"))
G = 6.6743e-11 * 1e5


def notebook(path):
    """The cells that sphinx-gallery writes for a lesson."""
    pytest.importorskip("sphinx_gallery")
    from sphinx_gallery import gen_gallery, py_source_parser
    from sphinx_gallery.notebook import jupyter_notebook

    _, blocks = py_source_parser.split_code_and_text_blocks(path)
    cells = jupyter_notebook(blocks, gen_gallery.DEFAULT_GALLERY_CONF, path.parent)["cells"]
    return [(cell["cell_type"], "".join(cell["source"])) for cell in cells]


@pytest.fixture
def lesson(monkeypatch):
    """A function that runs a lesson's notebook, and gives its variables."""
    plt.switch_backend("Agg")
    monkeypatch.setattr(plt, "show", lambda: None)

    def run(number):
        variables = {}
        for kind, source in notebook(LESSONS[number - 1]):
            if kind == "code":
                exec(source, variables)
        assert len(plt.get_fignums()) == 1
        return variables

    yield run
    plt.close("all")


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_the_notebooks_text_is_markdown(path):
    text = "\n".join(source for kind, source in notebook(path) if kind == "markdown")
    assert re.findall(r":\w+:`|^\.\. |\]_|^[-=]{3,}$", text, re.MULTILINE) == []
    assert text.index(r"\begin{align}") < text.index("## Exercises") < text.index("## Answers")


def test_the_half_width_gives_the_depth(lesson):
    found = lesson(1)
    x, half_width = found["x"], found["half_width"]
    for body, factor in (("sphere", 1.305), ("cylinder", 1)):
        assert_allclose(factor * half_width(x, found[body](x, 100, 700, -300)), 700, atol=2)
    assert_allclose(found["sphere"](0, found["large"], found["centre"], -250), -4)


def test_each_slider_moves_every_curve_within_its_axes(lesson):
    found = lesson(2)
    curves = found["curves"].values()
    found["fig"].canvas.draw_idle = lambda: None
    for slider in found["sliders"]:
        slider.drawon = False
        for value in (slider.valmin, slider.valmax, slider.valinit):
            before = [curve.get_ydata() for curve in curves]
            slider.set_val(value)
            for curve, old in zip(curves, before, strict=True):
                assert abs(curve.get_ydata() - old).max() > 0.01
                low, high = curve.axes.get_ylim()
                assert low <= curve.get_ydata().min() <= curve.get_ydata().max() <= high


def test_the_sliders_give_the_anomaly_of_a_vertical_step(lesson):
    found = lesson(2)
    for name, value in {"top": 500, "thickness": 1000, "dip": 90, "contrast": 200}.items():
        found[name].set_val(value)
    x, z = found["x"], np.array([[500], [1500]])
    step = np.diff(z * np.arctan2(z, -x) + x * np.log(np.hypot(x, z)), axis=0)[0]
    assert_allclose(found["curves"]["Fault"].get_ydata(), 2 * G * 200 * step, atol=1e-4)
    assert_allclose(found["shapes"]["Fault"].get_xy()[3], (0, -1.5), atol=1e-12)


def test_a_constant_contrast_makes_the_basin_too_thin(lesson, capsys):
    found = lesson(3)
    assert "The polygon gives -50.0 mGal" in capsys.readouterr().out
    assert found["thin"] < 0.6 * found["thick"]


def test_nettleton_finds_the_density_of_the_readings(lesson, sample):
    sample("france_italy_etopo2.nc")
    found = lesson(4)
    assert_allclose(found["density"], 2750, atol=2)
    assert_allclose(found["free_air"] - 2750 * found["unit"], -150, atol=0.15)


def test_two_different_granites_fit_equally_well(lesson, sample):
    sample("weardale/bott_residual_bouguer.xg")
    found = lesson(5)
    hand, floor, roof = (found["misfit"](found[f"g_{name}"]) for name in ("hand", "floor", "roof"))
    assert max(floor, roof) < 0.6 < hand
    assert_allclose(floor, roof, atol=0.1)
