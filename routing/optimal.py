"""`optimal`: the best trees for all streams together, after Noronha and Tobagi.

"Evaluation of Multicast Routing Algorithms for Multimedia Streams", section 2.3. The problem is
NP-complete, so this scheme alone looks at a clock. Streams affect each other only through the
capacities: each is first solved alone, and the joint program runs only if those trees clash.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from anytraffic.routing.bounds import (
    SLACK_MBPS,
    SLACK_MS,
    capacities,
    in_time,
    no_room,
    tree_delay_ms,
)
from anytraffic.routing.check import require_connected
from anytraffic.routing.costs import hops_by_default
from anytraffic.routing.explicit import labelled_plan
from anytraffic.routing.groups import Links
from anytraffic.routing.in_turn import kmb_links, spt_links, tree_with_room
from anytraffic.routing.live.room import Room
from anytraffic.routing.options import Options
from anytraffic.routing.paths import Paths, shortest_paths
from anytraffic.routing.plan import Label, Plan
from anytraffic.routing.steiner import minimum_cost_path_trees
from anytraffic.topo.errors import InputError
from anytraffic.topo.network import Hop, Network
from anytraffic.traffic.request import Request

MAX_VARIABLES = 400_000
"""Destinations times hops, summed over the streams of one program."""

Clock = Callable[[], float]
"""Gives the seconds that are left."""
Trees = list[Links | None]


class Solution(NamedTuple):
    status: str
    """`optimal`; `feasible`, with a gap; `infeasible`, proven so; or `timed out`, with neither
    trees for all nor a proof that there are none."""
    trees: Trees
    """None for a request that is left out."""
    bound: float
    """No plan for all the requests is better by the first objective."""
    fewest_blocked: bool = True
    """Whether it is proven that no plan leaves out fewer requests."""


class _Alone(NamedTuple):
    """What is known of one request that has the network to itself, for a rate of 1."""

    tree: Links | None
    bound: float
    proven: bool


def optimal(network: Network, requests: Sequence[Request], options: Options) -> Plan:
    """Minimise rate times cost or delay (equation 1), within capacities and delay bounds.

    If the requests cannot all be carried, as many as possible are.
    """
    require_connected(network, requests)
    room = Room(shortest_paths(network, hops_by_default(options.link_cost)))
    solution = solve(room, requests, options.objective, options.time_limit)
    trees = (tree or no_room(network, r) for r, tree in zip(requests, solution.trees, strict=True))
    plan = labelled_plan(network, requests, trees, options.unicast_labels)
    return replace(plan, outcome=_outcome(solution, room.whole, requests, options))


def solve(
    room: Room, requests: Sequence[Request], objective: str, seconds: float, partly: bool = True
) -> Solution:
    """The best trees on the room that is left, which is not changed.

    Unless `partly`, the search ends as soon as it is known that not all requests fit.
    """
    deadline, order = time.monotonic() + seconds, objective.split("-")
    left = {hop: mbps - room.load_mbps[hop] for hop, mbps in capacities(room.whole.network).items()}
    total, tightest = sum(r.mbps for r in requests), min(left.values(), default=math.inf)
    may_clash = len(requests) > 1 and total > tightest
    halfway = deadline - seconds / 2 if may_clash else deadline
    alone = _each_alone(room, requests, order, lambda: halfway - time.monotonic())
    trees = [answer.tree for answer in alone]
    bound = math.fsum(r.mbps * a.bound for r, a in zip(requests, alone, strict=True) if a.tree)
    if None in trees and not partly:
        return Solution("infeasible", trees, math.inf, False)
    if not may_clash or _fit_together(left, requests, trees):
        status = "optimal" if all(answer.proven for answer in alone) else "feasible"
        return Solution("infeasible" if None in trees else status, trees, bound)

    places = [place for place, tree in enumerate(trees) if tree and requests[place].mbps]
    clashing = [requests[place] for place in places]
    _check_size(room.whole, clashing)
    start = _start(room, clashing, [trees[place] for place in places], order[0])
    joint = _together(
        room, left, clashing, start, order, lambda: deadline - time.monotonic(), partly
    )
    status = "infeasible" if None in trees else joint.status
    for place, tree in zip(places, joint.trees, strict=True):
        trees[place] = tree
    return Solution(status, trees, max(bound, joint.bound), joint.fewest_blocked)


def value_of(quantity: str, paths: Paths, requests: Sequence[Request], trees: Trees) -> float:
    """The `cost` or `delay` of equation 1, or the number of requests that are `blocked`."""
    if quantity == "blocked":
        return trees.count(None)
    pairs = zip(requests, trees, strict=True)
    return math.fsum(r.mbps * _measure(quantity, paths, tree) for r, tree in pairs if tree)


def _measure(quantity: str, paths: Paths, tree: Links) -> float:
    if quantity == "delay":
        return tree_delay_ms(paths.network, tree)
    return sum(paths.costs[hop] for hop in tree)


def _each_alone(
    room: Room, requests: Sequence[Request], order: Sequence[str], seconds_left: Clock
) -> list[_Alone]:
    """All get a cheap tree before any gets a program, so that time running out costs little."""
    problems = [
        (
            room.paths(r.mbps),
            Request(r.source, tuple(sorted(r.destinations)), 1, None, r.max_delay_ms),
        )
        for r in requests
    ]
    cheap = {
        (paths, request): _cheap_tree(paths, request, seconds_left)
        for paths, request in dict.fromkeys(problems)
        if all(paths.connected(request.source, node) for node in request.destinations)
    }
    solved = {key: _alone(*key, *known, order, seconds_left) for key, known in cheap.items()}
    return [solved.get(key, _Alone(None, math.inf, True)) for key in problems]


def _alone(
    paths: Paths,
    request: Request,
    tree: Links,
    bound: float,
    order: Sequence[str],
    seconds_left: Clock,
) -> _Alone:
    """The program is spared if `tree` is fast enough, and costs no more than the lower `bound`."""
    from anytraffic.routing.flow_program import FlowProgram, Result, Stream

    def minimise(quantity: str, max_delay_ms: float, no_dearer_than: Links = ()) -> Result:
        if seconds_left() <= 0:
            return Result(None, 0.0, False)
        _check_size(paths, [request])
        program = FlowProgram([Stream(request, paths, max_delay_ms)], [1], {})
        if no_dearer_than:
            program.limit("cost", _measure("cost", paths, no_dearer_than))
        return program.minimise(quantity, seconds_left())

    quick = _fastest(paths, request) if "delay" in order or request.max_delay_ms else ()
    if not in_time(request, least := _measure("delay", paths, quick)):
        return _Alone(None, math.inf, True)
    most = least if order[0] == "delay" else request.max_delay_ms or math.inf
    if _measure("delay", paths, tree) > most + SLACK_MS:
        tree = quick
    if not (proven := bound == _measure("cost", paths, tree)):
        found = minimise("cost", most)
        tree = _better("cost", paths, tree, found.trees)
        bound, proven = max(bound, found.bound), found.proven
    delay = _measure("delay", paths, tree)
    if proven and order[-1] == "delay" and delay > least + SLACK_MS:
        found = minimise("delay", delay, tree)
        tree, proven = _better("delay", paths, tree, found.trees), found.proven
    return _Alone(tree, least if order[0] == "delay" else bound, proven)


def _together(
    room: Room,
    left: Mapping[Hop, float],
    requests: Sequence[Request],
    start: Trees,
    order: Sequence[str],
    seconds_left: Clock,
    partly: bool,
) -> Solution:
    """The joint program, solved for one objective after another from the plan `start`."""
    from anytraffic.routing.flow_program import FlowProgram, Stream

    streams = [Stream(r, room.paths(r.mbps), r.max_delay_ms or math.inf) for r in requests]
    program = FlowProgram(streams, [request.mbps for request in requests], left)
    best = start

    def values(trees: Trees, quantities: Sequence[str]) -> list[float]:
        return [round(value_of(q, room.whole, requests, trees), 7) for q in quantities]

    def improve(quantities: Sequence[str], seconds: float) -> tuple[float, bool]:
        """Minimise the last of the quantities. Returns a bound, and whether it was reached."""
        nonlocal best
        known = None not in best or "blocked" in quantities
        found = program.minimise(quantities[-1], seconds, best if known else None)
        if found.trees and (
            not known or values(found.trees, quantities) < values(best, quantities)
        ):
            best = found.trees
        if found.proven and found.trees:
            program.limit(quantities[-1], value_of(quantities[-1], room.whole, requests, best))
        return found.bound, found.proven

    # If some may have to be left out, half the time is kept for finding out which.
    bound, proven = improve(order[:1], seconds_left() / (2 if partly and None in best else 1))
    infeasible, fewest = bound == math.inf, None not in best
    if None in best and partly:
        program.admit_all = False
        at_least, fewest = improve(["blocked"], seconds_left())
        infeasible = infeasible or at_least > 0.5
        proven = fewest and improve(["blocked", order[0]], seconds_left())[1]
    if proven and len(order) > 1 and (partly or not infeasible):
        proven = improve(["blocked", *order], seconds_left())[1]
    if None in best:
        return Solution("infeasible" if infeasible else "timed out", best, bound, fewest)
    return Solution("optimal" if proven else "feasible", best, bound)


def _better(quantity: str, paths: Paths, tree: Links, found: Trees | None) -> Links:
    rivals = [tree, *filter(None, found or ())]
    return min(rivals, key=lambda rival: _measure(quantity, paths, rival))


def _fastest(paths: Paths, request: Request) -> Links:
    """The tree of least delay. `Paths` would round the delays, and a proof allows no rounding."""
    parents: dict[int, int] = {}
    heap = [(0.0, request.source, request.source)]
    while heap:
        delay, node, parent = heapq.heappop(heap)
        if node not in parents:
            parents[node] = parent
            for neighbour in paths.out[node].keys() - parents.keys():
                later = delay + paths.network.link_at[node, neighbour].latency_ms
                heapq.heappush(heap, (later, neighbour, node))
    return Label.tree(request.source, parents, request.destinations).links


def _cheap_tree(paths: Paths, request: Request, seconds_left: Clock) -> tuple[Links, float]:
    """A cheap tree whatever its delay, and a cost below which there is none: mostly its own."""
    from anytraffic.routing.exact import ASCENT_STEPS, exact_tree
    from anytraffic.routing.kernels.ascent import dual_ascent

    source, members = request.source, request.destinations
    two_way = len(paths.costs) == len(paths.network.link_at)  # `exact_tree` needs that
    if two_way and len(members) > 1 and seconds_left() > 0:
        proof = exact_tree(paths, source, members, seconds_left)
        return proof.links, proof.bound
    [tree] = minimum_cost_path_trees(paths, [(source, members)])
    bound = max(paths.cost(source, member) for member in members)
    if len(members) > 1 and seconds_left() > 0:
        ascent = dual_ascent(paths.graph, source, np.array(members, np.int64), ASCENT_STEPS)
        bound = max(bound, int(ascent[0]))
    return tree, bound


def _first_come(
    room: Room, requests: Sequence[Request], wanted: Trees, turns: Iterable[int]
) -> Trees:
    """In turn, each request takes the tree that it wants if that fits, or else a heuristic's."""
    before, trees = dict(room.load_mbps), list(wanted)
    for place in turns:
        request, tree = requests[place], wanted[place]
        if not tree or not room.fits(tree, request.mbps):
            tries = (
                tree_with_room(room.paths(request.mbps, fastest=fastest), request, heuristic)
                for heuristic, fastest in ((kmb_links, False), (spt_links, True))
            )
            trees[place] = next((links for links in tries if not isinstance(links, str)), None)
        room.add(trees[place] or (), request.mbps)
    room.load_mbps = before
    return trees


def _start(room: Room, requests: Sequence[Request], wanted: Trees, first: str) -> Trees:
    """The best of some quick plans: in the given order, and with the small requests first."""
    given = range(len(requests))
    by_size = sorted(given, key=lambda place: requests[place].mbps * len(wanted[place] or ()))
    choices: list[Trees] = [wanted, [None] * len(requests)]
    plans = (_first_come(room, requests, *each) for each in product(choices, (given, by_size)))
    return min(
        plans,
        key=lambda trees: [value_of(q, room.whole, requests, trees) for q in ("blocked", first)],
    )


def _fit_together(left: Mapping[Hop, float], requests: Sequence[Request], trees: Trees) -> bool:
    spare = dict(left)
    for request, tree in zip(requests, trees, strict=True):
        for hop in spare.keys() & (tree or ()):
            spare[hop] -= request.mbps
    return min(spare.values(), default=0) >= -SLACK_MBPS


def _check_size(paths: Paths, requests: Sequence[Request]) -> None:
    size = len(paths.costs) * sum(len(request.destinations) for request in requests)
    if size > MAX_VARIABLES:
        raise InputError(
            f"optimal: {len(requests):,} request(s) must be solved in one program, which would "
            f"have {size:,} variables, over the limit of {MAX_VARIABLES:,}; "
            "plan fewer requests, or use kmb or alternate"
        )


def _outcome(
    solution: Solution, paths: Paths, requests: Sequence[Request], options: Options
) -> dict[str, Any]:
    status, trees = solution.status, solution.trees
    first, limit = options.objective.split("-")[0], f"{options.time_limit:g} s"
    values = {q: value_of(q, paths, requests, trees) for q in ("cost", "delay")}
    outcome: dict[str, Any] = {"status": status, "objective": options.objective, **values}
    served = f"{len(trees) - trees.count(None):,} of {len(trees):,}"
    if status == "infeasible":
        most = "the most" if solution.fewest_blocked else f"the most found in {limit}"
        notice = f"infeasible: no plan carries all requests; this one carries {served}, {most}"
        return outcome | {"fewest_blocked": solution.fewest_blocked, "notice": notice}
    if status == "timed out":
        return outcome | {
            "notice": f"timed out after {limit} with no plan for all requests, and no proof "
            f"that there is none; this one carries {served}"
        }
    bound = values[first] if status == "optimal" else min(solution.bound, values[first])
    gap = 100 * (1 - bound / values[first]) if values[first] else 0.0
    outcome |= {"bound": bound, "gap_percent": gap}
    if status == "feasible":
        notice = f"feasible, but not proven optimal in {limit}: the gap in {first} is {gap:.2f} %"
        ties = not gap and first != options.objective
        outcome["notice"] = notice + (", and the second objective is still open" if ties else "")
    return outcome
