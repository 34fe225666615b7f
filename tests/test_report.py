"""The report in a real browser, and its figures."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import cohort, fitted
from numpy.testing import assert_allclose

import jcaroc
from jcaroc import plots
from jcaroc.engine.run.plan import Plan
from jcaroc.model.analysis.analysis import Analysis
from jcaroc.model.analysis.request import AnalysisRequest
from jcaroc.report.figures.gallery import pictures
from jcaroc.report.page import render

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)

# The report sits in a frame, since a headless window cannot be as narrow as a phone.
HARNESS = """<iframe width="{width}" height="800" srcdoc="{page}" onload="
const page = this.contentDocument, root = page.documentElement;
page.querySelector('details').open = true;
document.title = JSON.stringify({{
  overflow: root.scrollWidth - root.clientWidth,
  tables: [...page.querySelectorAll('.scroll')].map(each => each.scrollWidth - each.clientWidth),
  images: [...page.images].map(image => [image.naturalWidth, image.width]),
  fetched: this.contentWindow.performance.getEntriesByType('resource').length,
  headings: [...page.querySelectorAll('h2')].map(heading => heading.innerText),
  text: page.body.innerText }})"></iframe>"""


@pytest.fixture(scope="module")
def analysis():
    data = cohort().replace({"site": {"west": "A hospital with a very long name, in the far west"}})
    roc = fitted(data, "log(marker) ~ age + sex + site", fixed="specificity")
    return Analysis(
        roc, roc.unadjusted(), AnalysisRequest(np.array([0.9, 0.8]), Plan(200), 0.95)
    ).results(True)


@pytest.fixture(scope="module")
def figures(analysis):
    return list(pictures(analysis))


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
@pytest.mark.parametrize("width", [1200, 360])
def test_the_report_in_a_browser(analysis, figures, width, tmp_path):
    page = tmp_path / "harness.html"
    page.write_text(
        '<meta charset="utf-8">'
        + HARNESS.format(width=width, page=html.escape(render(analysis, figures))),
        "utf-8",
    )
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}",
        "--dump-dom",
    ]
    dom = subprocess.run(
        [BROWSER, *flags, page.as_uri()], capture_output=True, text=True, timeout=200, check=True
    ).stdout
    seen = json.loads(html.unescape(re.search("<title>({.*})</title>", dom)[1]))
    assert (seen["overflow"], seen["fetched"], len(seen["images"])) == (0, 0, len(figures))
    assert not any(seen["tables"])  # none needs scrolling
    assert all(natural > 0 and 300 <= shown <= width for natural, shown in seen["images"])
    assert (
        f"has a sensitivity of {analysis.tables['points'].sensitivity[0]:.1%}" in seen["text"][:250]
    )
    headings = [heading.split()[0] for heading in seen["headings"] if heading != "Warnings"]
    assert headings == ["Who", "Results", "Methods,", "To"]


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_a_default_report_prints_on_six_pages_or_fewer(tmp_path):
    data = jcaroc.datasets.nhanes_diabetes()
    roc = jcaroc.fit("hba1c ~ age + sex + race + bmi", data, status="diabetes")
    page = roc.report(tmp_path / "report.html", n_resamples=100).path
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}",
    ]
    line = [BROWSER, *flags, f"--print-to-pdf={tmp_path / 'report.pdf'}", page.as_uri()]
    subprocess.run(line, capture_output=True, timeout=200, check=True)
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 6


def test_nothing_is_clipped_in_any_figure(figures):
    for picture in figures:
        picture.figure.draw_without_rendering()
        drawn, (width, height) = picture.figure.get_tightbbox(), picture.figure.get_size_inches()
        assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.02, picture.name
        assert picture.figure.axes[0].get_position().width > 0.45, picture.name


def test_figures_draw_the_numbers_on_the_axes_given():
    roc = fitted()
    band = roc.band(n_resamples=200)
    ax = band.plot()
    assert_allclose(
        ax.lines[-1].get_xydata(),
        np.column_stack([1 - band.table.specificity, band.table.sensitivity]),
    )
    assert roc.curve().plot(ax) is ax
    line = plots.plot_thresholds(roc, 0.9).lines[1]
    assert_allclose(
        line.get_ydata(), roc.thresholds({"age": line.get_xdata(), "sex": "m"}, 0.9).threshold
    )
