"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import re

import pytest

import bayes_mgarch as bm
from tests.datasets import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("C*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python")], ids=lambda x: x.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": __name__}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), scope)
    assert "bm" in scope


def test_the_model_file_in_the_manual_opens(tmp_path):
    (tmp_path / "model.toml").write_text(blocks(ROOT / "docs" / "files.md", "toml")[0])
    assert bm.Model.from_file(tmp_path / "model.toml").fixed == {"xi": {"DAX": 1}}


def test_links_lead_to_pages_and_headings():
    for page in PAGES:
        prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [x.lower().replace(" ", "-") for x in headings], (
                    f"{page.name}: {anchor}"
                )


def test_the_reference_names_everything_that_is_public():
    classes = (bm.Model, bm.Fit, bm.Estimate, bm.Posterior, bm.Forecast)
    members = {name for cls in classes for name in dir(cls) if not name.startswith("_")}
    listed = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text()))
    assert {*bm.__all__, *members} <= listed
