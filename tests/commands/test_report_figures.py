"""The report places its own labels and bars, so check that they are whole, apart and true to scale."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.font_manager import FontProperties, get_font
from matplotlib.text import Text

from distspca import lasso
from distspca import protocol as dp
from distspca.lasso.example import Example
from distspca.report import figures
from distspca.report.plotting import Panel, draw_panels, render, styled
from distspca.report.sheet import Sheet


@dp.message
class Value:
    x: float


def solved(**options):
    return lasso.solve(*Example(rows=20, cols=70).arrays(), max_iter=3, **options)


def crowded():
    """A run with many nodes, and with long names for them and for its steps."""
    result = solved(processors=63, topology="tree", fan_out=2)
    steps = [replace(step, name=f"{step.name}.Allreduce.WWWWWWWWWWWWWWWWWWWW") for step in result.traffic.declared]
    result.traffic = replace(result.traffic, nodes=[f"rank {10_000 + k}" for k in range(64)], declared=steps)
    return result


def curves(labels, x, y, x_label="bytes", title="", log=""):
    return Panel(title, x_label, "error", log, dict.fromkeys(labels, (x, y)), marks_ends=True)


FIGURES = {
    "steps": lambda run: figures.step_figure(run.traffic),
    "sequence": lambda run: figures.sequence_diagram(run, run.traffic),
    "heat map": lambda run: figures.heat_map(run.traffic),
    "time": lambda run: figures.time_figure(run, list(run.traffic.nodes)),
}
PANELS = {
    "long labels": [curves(["W" * 70, "short"], [0, 1e6], [1, 1e-9], log="y")],
    "many runs": [curves([f"run {k}" for k in range(40)], [1, 1e9], [1, 2], log="x")],
    "wide ticks": [curves("a", [1.0001e6, 1.0009e6], [-123456.1, -123456.2])],
    "long titles": 3 * [curves("a", [1e-4, 4e-3], [1e9, 3e9], "seconds", "links/" + "of a far site/" * 7, "x")],
}


def assert_legible(figure, monkeypatch):
    boxes, draw = [], Text.draw

    def recording(text, renderer):
        if text.get_visible() and text.get_text():
            boxes.append((text.get_text(), text.get_window_extent(renderer)))
        draw(text, renderer)

    monkeypatch.setattr(Text, "draw", recording)
    figure.set_dpi(288)  # at which rounding to pixels moves little
    FigureCanvasAgg(figure).draw()
    assert len(boxes) > 5
    assert not [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    assert not [(one, other) for (one, box), (other, second) in combinations(boxes, 2) if box.overlaps(second)]


@pytest.mark.parametrize("run", [solved, crowded])
@pytest.mark.parametrize("name", FIGURES)
def test_a_runs_labels_are_whole_and_apart(name, run, monkeypatch):
    with styled():
        assert_legible(FIGURES[name](run()), monkeypatch)


@pytest.mark.parametrize("name", PANELS)
def test_the_labels_of_panels_are_whole_and_apart(name, monkeypatch):
    with styled():
        assert_legible(draw_panels(PANELS[name], title="A title"), monkeypatch)


def boxes_of(collection):
    return np.array([path.get_extents().extents for path in collection.get_paths()])


def test_bars_read_true_against_their_scale():
    traffic = solved(processors=2).traffic
    figure = figures.step_figure(traffic)
    _, messages, *_ = figure.findobj(PolyCollection)
    left, top, right, bottom = boxes_of(messages).T
    texts = {text.get_text(): text.get_position() for text in reversed(figure.findobj(Text))}
    unit = (texts["4"][0] - texts["0"][0]) / 4
    steps = {step.name: traffic.steps.get(step.name) for step in traffic.declared if step.phase != "data"}
    steps = {name: counts.messages for name, counts in steps.items() if counts}
    assert (right - left) / unit == pytest.approx(list(steps.values())) and left == pytest.approx(texts["0"][0])
    assert (top + bottom) / 2 == pytest.approx([texts[name][1] for name in steps])


def test_the_heat_map_has_senders_in_rows_and_more_bytes_darker():
    async def upload(node):
        if node.index == node.lead:
            await node.receive(0, Value)
        else:
            node.send(node.lead, Value(1.0))

    figure = figures.heat_map(dp.run(upload, dp.star(1)).traffic)
    cells = figure.findobj(PolyCollection)[0]
    ((left, top, right, bottom),) = boxes_of(cells)
    places = {(text.get_text(), text.get_rotation()): text.get_position() for text in figure.findobj(Text)}
    assert top < places["P1", 0][1] < bottom and left < places["central", 90][0] < right
    assert cells.get_facecolor()[0, :3].max() < 0.5


def test_a_pdf_embeds_truetype_from_the_small_font_unless_that_lacks_a_letter():
    with styled():
        sheet = Sheet(100, 100)
        sheet.text(50, 20, "12 µs")
        sheet.text(50, 60, "λ")
        pdf = render(sheet.figure, "pdf")
    usual, greek = (text.get_fontproperties() for text in sheet.figure.findobj(Text))
    assert get_font(usual.get_file()).num_glyphs < 200 and greek.get_file() is FontProperties().get_file() is None
    assert len(re.findall(rb"/FontFile2", pdf)) == 2 and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf
