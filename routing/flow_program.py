"""The integer program of Noronha and Tobagi (section 2.3), on HiGHS.

For each stream, a binary Y says which hops are in its tree, a flow X to each destination runs
within Y, and M is the delay to the farthest one. Equation numbers are the paper's. We add three
things that change no optimum: a node has at most one parent, which lets X be continuous; a flow
has no variable on a hop that would make it late; and Z says whether the stream is admitted.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import dijkstra

from anytraffic.routing.bounds import SLACK_MBPS, SLACK_MS
from anytraffic.routing.groups import Links
from anytraffic.routing.paths import Paths
from anytraffic.routing.plan import Label
from anytraffic.topo.errors import AnyTrafficError
from anytraffic.topo.network import Hop
from anytraffic.traffic.request import Request

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_STATUS = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-7,
    "mip_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_feasibility_jump": False,  # it takes ten times as long as a small program
}


class Stream(NamedTuple):
    request: Request
    paths: Paths
    """The hops that it may use, with their costs."""
    max_delay_ms: float


class Result(NamedTuple):
    trees: list[Links | None] | None
    """Each stream's tree, or None if it is not admitted. None if no solution was found."""
    bound: float
    """No solution has a lower value. Infinite if there is none."""
    proven: bool


class _Columns(NamedTuple):
    """Where one stream's variables are."""

    hops: list[Hop]
    tree: Indices
    delay: int
    admitted: int


class FlowProgram:
    """`quantity` is `cost`, `delay` or `blocked`. Each is summed over the streams."""

    def __init__(
        self, streams: Sequence[Stream], weights: Sequence[float], room_mbps: Mapping[Hop, float]
    ) -> None:
        """`weights` multiply each stream's cost and delay. Hops not in `room_mbps` never fill."""
        self._streams = streams
        self._upper: list[float] = []
        self._row_limits: list[tuple[float, float]] = []
        self._cells: list[list[NDArray[Any]]] = []
        self._columns = [self._add_stream(stream) for stream in streams]
        self._add_capacities(room_mbps)

        count = len(self._upper)
        self._sums = {quantity: np.zeros(count) for quantity in ("cost", "delay", "blocked")}
        for stream, weight, own in zip(streams, weights, self._columns, strict=True):
            self._sums["cost"][own.tree] = [weight * stream.paths.costs[hop] for hop in own.hops]
            self._sums["delay"][own.delay] = weight
            self._sums["blocked"][own.admitted] = -1
        self._all = np.arange(count, dtype=np.int32)
        self._admitted = np.array([own.admitted for own in self._columns], np.int32)
        self._binary = np.concatenate([self._admitted, *(own.tree for own in self._columns)])
        self._highs = self._load()
        self.admit_all(True)

    def admit_all(self, required: bool) -> None:
        ones = np.ones(len(self._admitted))
        self._highs.changeColsBounds(len(ones), self._admitted, required * ones, ones)

    def limit(self, quantity: str, most: float) -> None:
        """Keep to solutions that are this good, so that a second objective only breaks ties."""
        used = np.flatnonzero(self._sums[quantity])
        most += 1e-7 + 1e-12 * abs(most) - self._offset(quantity)
        self._highs.addRow(-math.inf, most, len(used), used, self._sums[quantity][used])

    def minimise(
        self, quantity: str, seconds: float, start: Sequence[Links | None] | None = None
    ) -> Result:
        """Search for at most `seconds`, from the trees in `start` if a solution is known."""
        highs = self._highs
        highs.changeColsCost(len(self._all), self._all, self._sums[quantity])
        if seconds <= 0:
            return Result(None, 0.0, False)
        if start is not None:
            self._suggest(start)
        status = self._run(seconds)
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            return Result(None, math.inf, True)
        if status not in (_STATUS.kOptimal, _STATUS.kInterrupt, _STATUS.kTimeLimit):
            raise AnyTrafficError(f"HiGHS failed: {highs.modelStatusToString(status)}")
        info, trees = highs.getInfo(), None
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            chosen = np.array(highs.getSolution().col_value) > 0.5
            trees = [
                _tree_within(stream, [own.hops[i] for i in np.flatnonzero(chosen[own.tree])])
                if chosen[own.admitted]
                else None
                for stream, own in zip(self._streams, self._columns, strict=True)
            ]
        bound = max(0.0, info.mip_dual_bound + self._offset(quantity))
        return Result(trees, bound if math.isfinite(bound) else 0.0, status == _STATUS.kOptimal)

    def _offset(self, quantity: str) -> int:
        return len(self._streams) if quantity == "blocked" else 0

    def _add_stream(self, stream: Stream) -> _Columns:
        request, network = stream.request, stream.paths.network
        source, members, nodes = request.source, request.destinations, len(network)
        hops = [hop for hop in stream.paths.costs if hop[1] != source]
        tails, heads = np.array(hops, np.intp).reshape(-1, 2).T
        delays = np.array([network.link_at[hop].latency_ms for hop in hops])
        bound = stream.max_delay_ms + SLACK_MS
        graph = csr_matrix((delays, (tails, heads)), (nodes, nodes))
        via = dijkstra(graph, indices=source)[tails] + delays
        via = via + dijkstra(graph.T, indices=members)[:, heads]  # by member, then by hop
        usable = np.isfinite(via) & (via <= bound) & (tails != np.array(members)[:, None])

        kept = usable.any(axis=0)
        tree = np.zeros(len(hops), np.intp)
        tree[kept] = self._variables(int(kept.sum()), 1)
        [delay], [admitted] = self._variables(1, bound), self._variables(1, 1)  # equation 5
        parents = self._rows(nodes, -math.inf, 0)
        self._put(parents[heads[kept]], tree[kept], 1)
        self._put(parents, admitted, -1)
        for member, arcs in zip(members, map(np.flatnonzero, usable), strict=True):
            flow = self._variables(len(arcs), 1)
            balance = self._rows(nodes, 0, 0)  # equation 2
            self._put(balance[tails[arcs]], flow, 1)
            self._put(balance[heads[arcs]], flow, -1)
            self._put(balance[[source, member]], admitted, [-1, 1])
            within = self._rows(len(arcs), -math.inf, 0)  # equation 3
            self._put(within, flow, 1)
            self._put(within, tree[arcs], -1)
            farthest = self._rows(1, -math.inf, 0)  # equation 4
            self._put(farthest, flow, delays[arcs])
            self._put(farthest, delay, -1)
        return _Columns([hops[i] for i in np.flatnonzero(kept)], tree[kept], delay, admitted)

    def _add_capacities(self, room_mbps: Mapping[Hop, float]) -> None:
        """Equation 6."""
        rows = {
            hop: self._rows(1, -math.inf, r + SLACK_MBPS / 2)[0] for hop, r in room_mbps.items()
        }
        for stream, own in zip(self._streams, self._columns, strict=True):
            limited = [place for place, hop in enumerate(own.hops) if hop in rows]
            if limited:
                at = [rows[own.hops[place]] for place in limited]
                self._put(at, own.tree[limited], stream.request.mbps)

    def _variables(self, count: int, upper: float) -> Indices:
        self._upper += [upper] * count
        return np.arange(len(self._upper) - count, len(self._upper))

    def _rows(self, count: int, low: float, high: float) -> Indices:
        self._row_limits += [(low, high)] * count
        return np.arange(len(self._row_limits) - count, len(self._row_limits))

    def _put(self, rows: Any, columns: Any, values: Any) -> None:
        """Set coefficients. A single row, column or value stands for as many as are needed."""
        self._cells.append(list(np.broadcast_arrays(rows, columns, values)))

    def _load(self) -> highspy.Highs:
        highs = highspy.Highs()
        highs.HandleUserInterrupt = True
        for option, value in _OPTIONS.items():
            highs.setOptionValue(option, value)
        rows, columns, values = map(np.concatenate, zip(*self._cells, strict=True))
        shape = len(self._row_limits), len(self._upper)
        matrix = coo_matrix((values.astype(float), (rows, columns)), shape).tocsr()
        low, high = np.array(self._row_limits, float).T
        highs.addVars(shape[1], np.zeros(shape[1]), np.array(self._upper, float))
        starts = matrix.indptr[:-1]
        highs.addRows(shape[0], low, high, matrix.nnz, starts, matrix.indices, matrix.data)
        kinds = np.full(len(self._binary), highspy.HighsVarType.kInteger)  # equation 7
        highs.changeColsIntegrality(len(kinds), self._binary, kinds)
        return highs

    def _suggest(self, trees: Sequence[Links | None]) -> None:
        """HiGHS works out the flows and delays that go with these trees."""
        values = [float(tree is not None) for tree in trees]
        for own, tree in zip(self._columns, trees, strict=True):
            values += map(set(tree or ()).__contains__, own.hops)
        self._highs.setSolution(len(values), self._binary, np.array(values, float))

    def _run(self, seconds: float) -> highspy.HighsModelStatus:
        """Solve in a thread, so that Ctrl-C is heard."""
        self._highs.setOptionValue("time_limit", float(seconds))
        thread = self._highs.startSolve()
        try:
            thread.join(min(seconds, 1e6))
        finally:
            if thread.is_alive():
                self._highs.cancelSolve()
                thread.join()
        status: highspy.HighsModelStatus = self._highs.getModelStatus()
        return status


def _tree_within(stream: Stream, hops: Sequence[Hop]) -> Links:
    """Each node has one parent, so the chosen hops are a tree and perhaps some useless rest."""
    request = stream.request
    return Label.tree(request.source, {b: a for a, b in hops}, request.destinations).links
