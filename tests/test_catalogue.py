import pytest

import bayes_mgarch as bm
from bayes_mgarch.model.catalogue import ready_made
from tests.datasets import ROOT


@pytest.mark.parametrize("name", ready_made())
def test_every_ready_made_model_loads(name):
    assert bm.Model.named(name) == bm.Model.from_file(ROOT / "models" / f"{name}.toml")


def test_named_models_are_what_their_names_say():
    assert bm.Model.named("skewt-gjr") == bm.Model(bm.GJR(), None, bm.SkewT())
    assert bm.Model.named("dcc") == bm.Model(bm.GJR(), bm.DCC(), bm.SkewT())


def test_a_model_file_of_format_1_still_opens():
    assert bm.Model.from_file(ROOT / "tests" / "fixtures" / "format-1.toml") == bm.Model(
        correlation=bm.DCC(target="sample"),
        priors={"persistence": bm.Prior("Beta", alpha=20, beta=1.5)},
        fixed={"xi": {"A": 1}},
        start="variance",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('variance = "GRJ"', "Did you mean 'GJR'"),
        ('varaince = "GJR"', "Did you mean 'variance'"),
        ('correlation = {kind = "DCC", targt = "sample"}', "Did you mean 'target'"),
        ("variance = GJR", "not valid TOML"),
        ("format_version = 3", "Upgrade"),
        ("[priors]\nnu = 5", "A prior is a table"),
        ('[fixed]\nnu = "five"', "must be numeric"),
    ],
)
def test_a_mistyped_file_is_named_with_the_cause(text, message, tmp_path):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(bm.ModelError, match=rf"mine\.toml.*{message}"):
        bm.Model.from_file(tmp_path / "mine.toml")


def test_a_regressor_keeps_the_form_that_its_model_file_meant(tmp_path):
    path = ROOT / "tests" / "fixtures" / "format-2.toml"
    assert bm.Model.from_file(path) == bm.Model(
        bm.GJR(regressors="monday", effect="multiplicative")
    )
    for version in ("format_version = 1", ""):
        (tmp_path / "old.toml").write_text(path.read_text().replace("format_version = 2", version))
        old = bm.Model.from_file(tmp_path / "old.toml")
        assert old == bm.Model(bm.GJR(regressors="monday", effect="additive"))
