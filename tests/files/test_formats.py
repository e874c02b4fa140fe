import os

import networkx as nx
import pandas as pd
import pytest

import smp
from smp.files import read, size_limits, write

GRAPH = nx.DiGraph([(0, 1, {"rate": 1.0}), (1, 2, {"rate": 2.0})])


def test_the_extension_gives_the_format(tmp_path):
    write(GRAPH, str(tmp_path / "MODEL.TSV"))
    assert list(read(str(tmp_path / "MODEL.TSV")).edges(data=True)) == list(GRAPH.edges(data=True))
    with pytest.raises(smp.ModelError, match=r"one of \.json, \.csv, \.tsv, \.tra"):
        read(tmp_path / "model.xls")
    with pytest.raises(smp.ModelError, match="read only"):
        write(GRAPH, tmp_path / "model.tra")
    with pytest.raises(smp.ModelError, match="not Graph"):
        write(nx.Graph(), tmp_path / "model.json")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*model\.json"):
        write(GRAPH, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_a_link_and_the_permissions_are_kept(tmp_path):
    (path := tmp_path / "model.json").touch(0o600)
    (link := tmp_path / "link.json").symlink_to(path)
    write(GRAPH, link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert list(read(path)) == [0, 1, 2]


def test_a_huge_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "model.csv").open("wb") as file:
        file.truncate(size_limits.BYTES + 1)
    with pytest.raises(smp.ModelError, match="limit of 256 MiB"):
        read(path)


@pytest.mark.parametrize("name", ["model.json", "model.csv"])
@pytest.mark.parametrize(("limit", "cause"), [("STATES", "1 states"), ("EDGES", "1 edges")])
def test_the_limits_hold_both_ways(tmp_path, monkeypatch, name, limit, cause):
    write(GRAPH, tmp_path / name)
    monkeypatch.setattr(size_limits, limit, 1)
    with pytest.raises(smp.ModelError, match=f"line .*limit of {cause}"):
        read(tmp_path / name)
    with pytest.raises(smp.ModelError, match=f"not written.*limit of {cause}"):
        write(GRAPH, tmp_path / name)


@pytest.mark.parametrize("name", ["model.json", "model.csv"])
@pytest.mark.parametrize("empty", [None, float("nan"), pd.NA], ids=repr)
def test_empty_cells_are_saved_as_absent(tmp_path, name, empty):
    blank = dict.fromkeys(["rate", "dist", "prob", "clock", "resets", "label"], empty)
    graph = nx.DiGraph([(0, 1, blank | {"rate": 4}), (1, 2, blank | {"dist": smp.Deterministic(1)})])
    graph.nodes[1]["paused"] = empty
    write(graph, tmp_path / name)
    assert smp.Model(read(tmp_path / name), start=0, down=2).mttf() == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("model.json", {"step": 1}, "step is for a discrete-time chain"),
        ("model.csv", {"step": 1}, "step is for a discrete-time chain"),
        ("model.csv", {"sheet": "a"}, "sheet is for a workbook"),
        ("model.csv", {"step": 0}, "step must be positive"),
        ("model.csv", {"step": "year"}, "step must be a number"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(tmp_path, name, options, cause):
    write(GRAPH, tmp_path / name)
    with pytest.raises(smp.ModelError, match=cause):
        read(tmp_path / name, **options)
