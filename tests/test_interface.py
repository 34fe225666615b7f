"""What has been released keeps working: names, signatures, columns, flags and stored files."""

import hashlib
import json

import interface
from helpers import ROOT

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
