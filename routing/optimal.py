"""`optimal`: the best trees for all streams together, after Noronha and Tobagi.

"Evaluation of Multicast Routing Algorithms for Multimedia Streams", section 2.3. The problem is
NP-complete, so this scheme alone looks at a clock. Streams affect each other only through the
capacities: each is first solved alone, and the joint program runs only if those trees clash.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from anytraffic.routing.bounds import (
    capacities,
    no_room,
)
from anytraffic.routing.check import require_connected
from anytraffic.routing.costs import hops_by_default
from anytraffic.routing.explicit import labelled_plan
from anytraffic.routing.live.room import Room
from anytraffic.routing.optimum.alone import each_alone
from anytraffic.routing.optimum.terms import Solution, value_of
from anytraffic.routing.optimum.together import fit_together, together
from anytraffic.routing.options import Options
from anytraffic.routing.paths import Paths, shortest_paths
from anytraffic.routing.plan import Plan
from anytraffic.topo.network import Network
from anytraffic.traffic.request import Request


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
    alone = each_alone(room, requests, order, lambda: halfway - time.monotonic())
    trees = [answer.tree for answer in alone]
    bound = math.fsum(r.mbps * a.bound for r, a in zip(requests, alone, strict=True) if a.tree)
    if None in trees and not partly:
        return Solution("infeasible", trees, math.inf, False)
    if not may_clash or fit_together(left, requests, trees):
        status = "optimal" if all(answer.proven for answer in alone) else "feasible"
        return Solution("infeasible" if None in trees else status, trees, bound)

    places = [place for place, tree in enumerate(trees) if tree and requests[place].mbps]
    clashing = [requests[place] for place in places]
    wanted = [trees[place] for place in places]
    joint = together(
        room, left, clashing, wanted, order, lambda: deadline - time.monotonic(), partly
    )
    status = "infeasible" if None in trees else joint.status
    for place, tree in zip(places, joint.trees, strict=True):
        trees[place] = tree
    return Solution(status, trees, max(bound, joint.bound), joint.fewest_blocked)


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
