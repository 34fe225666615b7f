"""What has been released keeps working: names, signatures, columns, flags and stored files."""

import hashlib
import inspect
import json
import pickle
import pkgutil
import re

import interface
import pytest
from helpers import ROOT, cohort, fitted

import jcaroc
from jcaroc.options import PlanOptions

STORED = ROOT / "tests" / "stored"
RELEASED = json.loads((STORED / "interface.json").read_text("utf-8"))


def test_every_name_stays_and_takes_the_calls_it_took():
    now = interface.names()
    for name, before in RELEASED["names"].items():
        assert name in now
        if before is None:
            continue
        assert [each for each in now[name] if each in before] == before, name
        positional = [each for each in before if each[1].startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        added = [each for each in now[name] if each not in before]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_every_result_keeps_its_attributes_and_its_columns_in_their_places():
    now = interface.results()
    for name, columns in RELEASED["results"].items():
        assert now[name][: len(columns)] == columns, name


def test_every_flag_stays_and_no_new_one_is_required():
    now, commands = interface.flags(), {name.split()[0] for name in RELEASED["flags"]}
    for name, before in RELEASED["flags"].items():
        assert now[name]["takes"] == before["takes"], name
        assert set(before["choices"]) <= set(now[name]["choices"]), name
    added = [name for name in now if name not in RELEASED["flags"] and name.split()[0] in commands]
    assert not [name for name in added if now[name]["takes"][2]]


def test_stored_files_are_those_that_releases_wrote():
    for line in (STORED / "SHA256SUMS").read_text().splitlines():
        digest, name = line.split()
        assert hashlib.sha256((STORED / name).read_bytes()).hexdigest() == digest, name


def test_every_public_call_explains_each_of_its_arguments():
    for name, parameters in interface.names().items():
        text = inspect.getdoc(pkgutil.resolve_name(name)) if parameters else ""
        for argument, kind, _ in parameters or ():
            is_plan = (argument, kind) == ("resampling", "VAR_KEYWORD")
            for each in PlanOptions.__annotations__ if is_plan else {argument} - {"self"}:
                assert f"\n    {each}: " in text, (name, each)


@pytest.mark.parametrize(
    ("typed", "meant"), [("n_resample", "n_resamples"), ("confidence", "confidence_level")]
)
def test_a_mistyped_option_is_named_with_the_nearest_one(typed, meant):
    with pytest.raises(jcaroc.InputError, match=f"no option '{typed}'. Did you mean '{meant}'"):
        fitted().at(0.9, **{typed: 0.9})


def test_a_warning_has_a_code_and_belongs_to_the_result_that_raised_it():
    pair = jcaroc.compare(["marker ~ 1", "marker ~ age"], cohort(), status="ill")
    with pytest.warns(jcaroc.AnalysisWarning) as raised:
        far = pair.at(0.99, n_resamples=20)
    (note,) = pickle.loads(pickle.dumps(far)).attrs["warnings"]
    assert note.code == raised[0].message.code == "level_out_of_reach"
    assert json.dumps(note) == json.dumps(str(raised[0].message))
    assert pair.at(0.8, n_resamples=20).attrs["warnings"] == ()
    assert pair.warnings == [note]


def test_the_docs_list_every_warnings_code():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "jcaroc").rglob("*.py"))
    codes = set(re.findall(r'(?:Caution|notes\.add)\(\s*"(\w+)"', source)) | {"file_layout"}
    listed = re.findall(r"^\| `(\w+)` ", (ROOT / "docs" / "warnings.md").read_text("utf-8"), re.M)
    assert codes == set(listed)


def test_the_citation_and_the_changelog_have_this_version():
    assert f"version: {jcaroc.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"## {jcaroc.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
