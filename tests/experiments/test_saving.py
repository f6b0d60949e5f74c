"""Saved plans and exports: read back, edited, and never written in part or unasked."""

import csv
import errno
import json
import os

import networkx as nx
import openpyxl
import pytest
from files import EXAMPLES, SAMPLES, contents, written

from anytraffic.dataplane.counts import Counts
from anytraffic.experiments.files import store
from anytraffic.routing.schemes import SCHEMES
from anytraffic.topo.load import load_network

EXAMPLE = (EXAMPLES / "network.csv", "--demands", EXAMPLES / "demands.csv")


def result(plan):
    return {key: plan[key] for key in (*Counts._fields, "labels", "requests")}


@pytest.fixture
def saved():
    return json.loads((SAMPLES / "saved/plan-1.json").read_bytes())


@pytest.fixture
def file_of(tmp_path):
    return lambda document: written(tmp_path, json.dumps(document))


@pytest.mark.parametrize("encoding", ["mpls", "vlan"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_saved_plan_gives_the_same_document(command, tmp_path, scheme, encoding):
    flags = ("--scheme", scheme, "--encoding", encoding, "--unicast-labels", "merged")
    first = command.json("plan", *EXAMPLE, *flags, "--out", tmp_path)
    assert json.loads((tmp_path / "plan.json").read_bytes()) == first
    status, out, err = command("plan", tmp_path / "plan.json", "--json")
    notice = first.get("outcome", {}).get("notice")  # some schemes have no use for the last flag
    assert (status, json.loads(out), err) == (0, first, f"{scheme}: {notice}\n" if notice else "")


@pytest.mark.parametrize("demands", ["demands.csv", "demands.xlsx", "plan.json"])
def test_the_saved_network_and_demands_give_the_same_result(command, tmp_path, demands):
    first = command.json("plan", "topozoo/Abilene", "--requests", 8, "--out", tmp_path)
    again = command.json("plan", tmp_path / "network.graphml", "--demands", tmp_path / demands)
    assert result(again) == result(first)


def test_files_of_format_version_1_are_read(command, saved):
    again = command.json("plan", SAMPLES / "saved/plan-1.json")
    assert (again["labels"], again["requests"]) == (saved["labels"], saved["requests"])
    assert (again["states"], again["bandwidth_mbps"]) == (16, 105)
    network, source = (load_network(SAMPLES / n) for n in ("saved/topo-1.json", "networks/zoo.gml"))
    assert (network.nodes, network.links) == (source.nodes, source.links)


def test_a_plan_that_another_program_wrote_again_keeps_its_routes(command, saved, tmp_path):
    saved["outcome"], saved["requests"][0]["blocked"] = None, False
    text = json.dumps(json.loads(json.dumps(saved), parse_int=float), sort_keys=True, indent=1)
    status, out, err = command("plan", written(tmp_path, text.encode("utf-16")), "--json")
    assert (status, err, json.loads(out)["labels"]) == (0, "", saved["labels"])


def test_edited_routes_and_rates_are_used_as_written(command, saved, file_of):
    way = [["Oslo", "London"], ["London", "Lisbon"], ["Lisbon", "Madrid"], ["Madrid", "Rome"]]
    saved["labels"][2]["links"] = way
    saved["requests"][7]["mbps"] = "HD"
    _, out, err = command("plan", file_of(saved), "--json")
    again = json.loads(out)
    assert again["requests"][7]["links"] == way
    assert (again["states"], again["bandwidth_mbps"]) == (16 + 1, 105 - 3 * 2 + 4 * 8)
    assert "request(s) 8 differ from their labels" in err


def test_an_added_request_is_routed_and_the_others_stay(command, saved, file_of):
    saved["requests"].append({"source": "paris", "destinations": "London", "mbps": 1})
    requests = command.json("plan", file_of(saved))["requests"]
    assert requests[:-1] == saved["requests"][:-1]
    assert requests[-1]["links"] == [["Paris", "London"]]


def test_saved_routes_never_pass_for_those_of_another_scheme(command, saved, file_of):
    fresh = result(command.json("plan", *EXAMPLE, "--scheme", "shortest-path"))
    assert fresh["labels"] != saved["labels"]
    assert result(command.json("plan", file_of(saved), "--scheme", "shortest-path")) == fresh
    assert result(command.json("plan", file_of(saved | {"scheme": "shortest-path"}))) == fresh
    compared = command.json("compare", file_of(saved), "--schemes", "shortest-path")
    assert compared["schemes"][0]["states"] == fresh["states"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda plan: plan.update(format_version=99), "upgrade anytraffic"),
        (lambda plan: plan.update(scheme="magic"), "unknown scheme 'magic'"),
        (lambda plan: plan["options"].update(alhpa=1), "unknown option 'alhpa'"),
        (lambda plan: plan["options"].update(alpha="x"), "options: 'alpha' cannot be 'x'"),
        (lambda plan: plan["labels"][1].update(exit=[]), "labels[1]: unknown key 'exit'; did you"),
        (lambda plan: plan["labels"][1].pop("root"), "labels[1]: 'root' is missing"),
        (lambda plan: plan["labels"][1]["links"][2].pop(), "expected a list of two names"),
        (lambda plan: plan["labels"][2].update(exits=["Roma"]), "labels[2]: unknown node 'Roma'"),
        (lambda plan: plan["requests"][1].update(labels=[-1]), "there is no label -1"),
        (lambda plan: plan["topology"]["links"].pop(0), "no link from 'Lisbon' to 'Madrid'"),
        (lambda plan: plan["labels"][0]["links"].pop(1), "not a tree at Zürich"),
        (lambda plan: plan["requests"][1].update(labels=[9]), "request 2: there is no label 9"),
        (lambda plan: plan["requests"][1].update(destinations=["Paris"]), "have it routed anew"),
    ],
    ids=range(13),
)
def test_a_faulty_edit_is_refused(command, saved, file_of, edit, message):
    edit(saved)
    assert message in command.refusal("plan", file_of(saved))


def test_any_name_stays_text_and_reads_back(command, tmp_path, file_of):
    names = ["=1+1", "@x", "-2", "'=3", "a|b", '<"R&D">, 東京', "007", "#1"]
    graph = nx.node_link_data(nx.path_graph(names), edges="edges")
    out = tmp_path / "out"
    first = command.json("plan", file_of(graph), "--requests", 4, "--out", out)
    with (out / "demands.csv").open(encoding="utf-8-sig") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert "'=1+1" in cells
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    sheet = openpyxl.load_workbook(out / "demands.xlsx").active
    assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1", "s")
    assert list(nx.read_graphml(out / "network.graphml")) == names
    assert "東京" in (out / "plan.json").read_text(encoding="utf-8")
    for demands in ("demands.csv", "demands.xlsx"):
        again = command.json("plan", out / "network.graphml", "--demands", out / demands)
        assert result(again) == result(first)


@pytest.mark.parametrize("name", ["zoo.gml", "links.csv", "repetita.graph", "waxman.brite"])
def test_graphml_holds_the_whole_network(command, tmp_path, name):
    source, path = SAMPLES / "networks" / name, tmp_path / "new/net.graphml"
    assert command("topo", source, "--graphml", path)[0] == 0
    network, again = load_network(source), load_network(path)
    assert (again.nodes, again.links) == (network.nodes, network.links)


def test_the_exported_rules_are_all_the_entries(command, tmp_path):
    plan = command.json("plan", *EXAMPLE, "--out", tmp_path)
    flows, groups = (
        "".join((tmp_path / f"rules/s{n}.{kind}").read_text() for n in range(1, 10))
        for kind in ("flows", "groups")
    )
    assert flows.count("\ncookie=") == plan["flow_entries"]
    assert groups.count("bucket=") == plan["total_entries"] - plan["flow_entries"] > 0


def test_earlier_results_are_replaced_only_when_asked(command, tmp_path):
    command.json("plan", "topozoo/Abilene", "--requests", 2, "--out", tmp_path)
    written(tmp_path, "mine", "rules/s99.flows")
    before = contents(tmp_path)
    assert "--overwrite" in command.refusal("plan", *EXAMPLE, "--out", tmp_path)
    assert "--overwrite" in command.refusal("topo", "cost266", "--graphml", tmp_path / "plan.json")
    assert contents(tmp_path) == before
    command.json("plan", *EXAMPLE, "--out", tmp_path, "--overwrite")
    left = {path.stem for path in tmp_path.glob("rules/*")}
    assert left == {f"s{n}" for n in (*range(1, 10), 99)}


def test_a_link_or_a_pipe_is_never_replaced(command, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to(written(tmp_path, "mine"))
    for path in (tmp_path / "pipe", tmp_path / "link"):
        assert "plain file" in command.refusal("topo", "cost266", "--graphml", path, "--overwrite")


def test_a_full_disk_leaves_the_earlier_results_whole(command, tmp_path, monkeypatch):
    command.json("plan", *EXAMPLE, "--out", tmp_path)
    before, room = contents(tmp_path), [None] * 20

    def fsync(_):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    status, _, err = command("plan", *EXAMPLE, "--scheme=steiner", "--out", tmp_path, "--overwrite")
    assert (status, "No space left" in err) == (1, True)
    assert contents(tmp_path) == before


def test_demands_too_large_for_a_workbook_are_still_saved(command, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "XLSX_ROWS", 3)
    status, _, err = command("plan", *EXAMPLE, "--out", tmp_path)
    assert (status, "only points to demands.csv" in err) == (0, True)
    assert (tmp_path / "demands.csv").read_bytes().count(b"\n") == 9
