"""Word files with long names, 30 centres and a cohort: no word breaks, and nothing runs over the margin."""

import re
from functools import cache

import docx
import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from PIL import ImageFont

import jcaroc

FEW = {"n_resamples": 8}
MARKERS = ["Apolipoprotein_D", "Pancreatic_polypeptide_concentration", "Thymus_Expressed_Chemokine"]
FORMULAS = [f"{each} ~ age_at_enrolment" for each in MARKERS]
COHORT = {"status": "ill", "time": "years", "horizon": 5}
REPORTS = {
    "cohort": lambda data, path: jcaroc.fit(FORMULAS[0], data, **COHORT).report(
        path, cutoff=2, by="centre", prevalence="sample", cost_ratio=2, grey_zone=(0.9, 0.9), **FEW
    ),
    "formulas": lambda data, path: jcaroc.compare(FORMULAS, data, status="ill").report(path, **FEW),
    "groups": lambda data, path: jcaroc.compare_groups(
        f"{MARKERS[0]} ~ 1", data, status="ill", by="centre"
    ).report(path, **FEW),
    "panel": lambda data, path: jcaroc.screen(MARKERS, "1", data, status="ill").report(path, **FEW),
    "validation": lambda data, path: jcaroc.Rule.from_cutoff(MARKERS[0], -0.5).report(
        path, data, status="ill", by="centre", prevalence="sample"
    ),
}


def study(n=1200):
    draw = np.random.default_rng(0)
    ill = draw.random(n) < 0.4
    data = pd.DataFrame({"ill": ill, "age_at_enrolment": draw.uniform(40, 80, n)})
    data["centre"] = [f"University_Hospital_{k % 30}" for k in range(n)]
    data["years"] = np.where(ill, 5, 30) * draw.random(n)
    for k, name in enumerate(MARKERS):
        data[name] = draw.normal(size=n) + ill * (1.5 - 0.5 * k)
    return data


@cache
def wide_font(is_bold):
    """What LibreOffice uses where Times is missing."""
    wanted = font_manager.FontProperties(
        family="DejaVu Serif", weight="bold" if is_bold else "normal"
    )
    return ImageFont.truetype(font_manager.findfont(wanted), 1000)


@pytest.mark.parametrize("kind", REPORTS)
def test_a_word_file_fits_its_page_and_reads_as_a_manuscript(kind, tmp_path):
    REPORTS[kind](study(), tmp_path / "report.docx")
    document = docx.Document(tmp_path / "report.docx")
    (page,) = document.sections
    texts = []
    for table in document.tables:
        across = sum(each.width.pt for each in table.columns)
        assert across <= page.page_width.pt - page.left_margin.pt - page.right_margin.pt + 0.5
        for cell in table._cells:
            (run,) = cell.paragraphs[0].runs
            words = re.split(r" |(?<=[a-z]-)", run.text)
            longest = max(map(wide_font(run.bold).getlength, words)) * run.font.size.pt / 1000
            assert longest + 8 < cell.width.pt, run.text
            assert run.font.size.pt >= 8
            texts.append(run.text)
    paragraphs = [each.text for each in document.paragraphs]
    assert "Who was analysed" in paragraphs
    texts += paragraphs[paragraphs.index("Tables") : paragraphs.index("Figures")]
    texts.append(paragraphs[paragraphs.index("Results") + 1])
    assert not [each for each in texts if re.search(r"[ (]-\d|^-\d|--\w|\w=\S", each)]
    assert "−" in "".join(texts) or kind == "panel"
    assert all(each.height.inches <= 9 for each in document.inline_shapes)
