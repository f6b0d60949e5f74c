"""The compiled trees against their plain versions, and the paths that both rest on."""

import multiprocessing
import random
import subprocess
import sys

import networkx as nx
import plain_trees
import pytest
from cases import network_of, networks
from hypothesis import given
from hypothesis import strategies as st

from anytraffic.routing.planner import route_requests
from anytraffic.routing.route import Label
from anytraffic.routing.schemes import SCHEMES, Options
from anytraffic.routing.trees import paths as paths_module
from anytraffic.routing.trees.anytraffic import anytraffic_tree, anytraffic_trees
from anytraffic.routing.trees.batches import parents_of
from anytraffic.routing.trees.costs import link_costs
from anytraffic.routing.trees.exact import exact_tree
from anytraffic.routing.trees.mph import minimum_cost_path_tree, minimum_cost_path_trees
from anytraffic.routing.trees.paths import NoPathError, Paths
from anytraffic.routing.trees.search import search_tree
from anytraffic.routing.warm_up import warm_up
from anytraffic.topo.generators import generate
from anytraffic.traffic.workload import papers_workload

LINK_COSTS = ["paper", "hops", "km"]


@st.composite
def damaged_paths(draw):
    """Paths over a network of which some hops, in one direction each, are gone."""
    network = draw(networks())
    costs = link_costs(network, draw(st.sampled_from(LINK_COSTS)))
    gone = draw(st.sets(st.sampled_from(sorted(costs))))
    return Paths(network, {hop: cost for hop, cost in costs.items() if hop not in gone})


def assert_same_trees(paths, groups, options):
    def links(plain_tree, *more):
        return [Label.tree(s, plain_tree(paths, s, m, *more), m).links for s, m in groups]

    assert minimum_cost_path_trees(paths, groups) == links(plain_trees.minimum_cost_path_tree)
    assert anytraffic_trees(paths, groups, options) == [
        anytraffic_tree(paths, *group, options) for group in groups
    ]


@given(damaged_paths())
def test_costs_agree_with_networkx(paths):
    graph = nx.DiGraph((*hop, {"weight": cost}) for hop, cost in paths.costs.items())
    nodes = range(len(paths.network))
    graph.add_nodes_from(nodes)
    expected = dict(nx.all_pairs_dijkstra_path_length(graph))
    for a in nodes:
        assert {b: paths.cost(a, b) for b in nodes if paths.connected(a, b)} == expected[a]
        assert list(paths.lengths_from(a)) == [paths.lengths_to(b)[a] for b in nodes]
    assert paths.max_cost == max(max(row.values()) for row in expected.values())


@given(damaged_paths(), st.floats(0, 1), st.floats(0, 1), st.floats(0, 1), st.floats(0, 9))
def test_the_same_trees_over_one_way_links(paths, alpha, beta, gamma, sigma):
    nodes = range(len(paths.network))
    groups = [(a, [b for b in nodes if a != b and paths.connected(a, b)]) for a in nodes]
    groups += [(source, members[::2]) for source, members in groups]
    assert_same_trees(paths, groups, Options(alpha=alpha, beta=beta, gamma=gamma, sigma=sigma))


@pytest.mark.parametrize("cache_bytes", [1, 10**8])
@pytest.mark.parametrize("link_cost", LINK_COSTS)
@pytest.mark.parametrize("spec", ["rand37", "rand:nodes=90,degree=2.6", "powerlaw:nodes=120"])
def test_the_same_trees_however_small_the_cache(spec, link_cost, cache_bytes, monkeypatch):
    network, rng = generate(spec), random.Random(1)
    paths = Paths(network, link_costs(network, link_cost))
    monkeypatch.setattr(paths_module, "CACHE_BYTES", cache_bytes)
    drawn = [rng.sample(range(len(network)), rng.randint(2, 30)) for _ in range(120)]
    assert_same_trees(paths, [(nodes[0], nodes[1:]) for nodes in drawn], Options())


@given(damaged_paths(), st.data())
def test_every_kernel_reaches_the_members_or_names_one_that_it_cannot(paths, data):
    members = data.draw(st.sets(st.integers(1, len(paths.network) - 1), min_size=1))
    for tree in (
        minimum_cost_path_tree,
        search_tree,
        lambda p, *g: parents_of(anytraffic_trees(p, [g], Options())[0]),
    ):
        if all(paths.connected(0, member) for member in members):
            parents = tree(paths, 0, members)
            links = Label.tree(0, parents, members).links
            assert len(links) == len(parents)
            assert set(links) <= paths.costs.keys()
        else:
            with pytest.raises(NoPathError, match="from n0"):
                tree(paths, 0, members)


def test_a_node_that_does_not_exist_never_reaches_a_kernel(cost266):
    paths = Paths(cost266, link_costs(cost266, "hops"))
    with pytest.raises(IndexError):
        minimum_cost_path_tree(paths, 0, [37])
    with pytest.raises(IndexError):
        paths.path(0, 37)


def test_lengths_stay_right_where_a_queue_is_too_slow():
    """Each hop along the chain gives a shorter path to all the nodes beyond it."""
    pairs = [(a, b) for a in range(30) for b in range(a + 1, 30)]
    costs = {hop: 3 * (b - a) - 2 for a, b in pairs for hop in ((a, b), (b, a))}
    paths = Paths(network_of(*pairs), costs)
    assert [paths.cost(node, 29) for node in range(30)] == list(range(29, -1, -1))
    assert paths.table().slow[0]
    assert paths.max_cost == 29


@pytest.mark.parametrize("link_cost", LINK_COSTS)
@pytest.mark.parametrize("spec", ["rand:nodes=200", "powerlaw:nodes=200"])
def test_the_dearest_path_is_found_without_all_rows(spec, link_cost):
    network = generate(spec)
    paths, nodes = Paths(network, link_costs(network, link_cost)), range(len(network))
    found, rows = paths.max_cost, (paths.table().owners >= 0).sum()
    assert found == max(max(paths.lengths_to(node)) for node in nodes) // paths.scale
    assert rows < len(network)


@pytest.mark.parametrize("cost", [1, 7])
@pytest.mark.parametrize("spec", ["rand:nodes=300", "powerlaw:nodes=300", "waxman:nodes=130"])
def test_where_all_links_cost_alike_the_dearest_path_takes_two_rows(spec, cost):
    network = generate(spec)
    paths = Paths(network, dict.fromkeys(network.link_at, cost))
    assert paths.max_cost == cost * nx.diameter(nx.Graph(list(network.link_at)))
    assert (paths.table().owners >= 0).sum() <= 2


def compiled_signatures():
    modules = [m for name, m in sys.modules.items() if name.startswith("anytraffic.routing")]
    functions = [value for module in modules for value in vars(module).values()]
    return {(f.__name__, str(s)) for f in functions for s in getattr(f, "signatures", ())}


def compiled_after_warm_up():
    warm_up()
    before, network = compiled_signatures(), generate("rand37")
    for scheme in SCHEMES:
        route_requests(network, papers_workload(network, 4), scheme, Options())
    exact_tree(Paths(network, link_costs(network, "km")), 0, range(1, 37, 3))
    return compiled_signatures() - before


def test_warm_up_leaves_nothing_to_compile():
    with multiprocessing.get_context("spawn").Pool(1) as fresh_process:
        assert fresh_process.apply(compiled_after_warm_up) == set()


def test_an_edit_to_a_shared_kernel_reaches_the_cached_kernels_that_call_it(tmp_path):
    head = "from anytraffic.routing.trees.kernel import kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{head}from inner import inner\n@kernel\ndef outer(): return inner()\n"
    )
    script = "from outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"

    def result_and_cache_hits():
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef inner(): return 1\n")
    assert [result_and_cache_hits() for _ in range(2)] == [["1", "0"], ["1", "1"]]
    (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef inner(): return 22\n")
    assert result_and_cache_hits() == ["22", "0"]
