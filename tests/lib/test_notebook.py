import io
import subprocess
import sys

import pytest

import reserving_lib as rl
from tests.support.data import published, random_triangle

BRAUN = published("braun")
ODD = rl.Triangle.from_cumulative(BRAUN.cumulative, lines=["<script>", r"$\nonsense$"])


def test_a_triangle_and_a_result_display_as_tables_of_text():
    for shown, figure in ((ODD, "59,966"), (rl.chain_ladder(ODD), "8,218,874")):
        html = shown._repr_html_()
        assert f"<td>{figure}</td>" in html
        assert "&lt;script&gt;" in html
        assert "<script>" not in html


def test_a_large_batch_displays_in_part():
    batch = random_triangle(0, 500, 10)
    assert "Part of" in batch._repr_html_()
    assert rl.chain_ladder(batch)._repr_html_().count("<tr>") <= 61


@pytest.mark.parametrize(
    "table", ["reserves", "cashflows", "residuals", "triangles", "sensitivity"]
)
def test_a_plot_draws_with_any_names(table):
    figure = rl.lognormal(ODD, rho=0.2).plot(table)
    figure.savefig(io.BytesIO(), format="svg")
    assert all(axes.has_data() for axes in figure.axes)


@pytest.mark.slow
def test_matplotlib_is_imported_only_to_plot():
    program = (
        "import sys, reserving_lib as rl; t = rl.Triangle.from_cumulative([[1, 2], [1, None]]); "
        "rl.chain_ladder(t)._repr_html_(); assert 'matplotlib' not in sys.modules; "
        "t.plot(); assert 'matplotlib' in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
