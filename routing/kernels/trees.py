"""The trees of approaches 2 and 3. tests/plain_trees.py has both in plain Python.

A tree is held as `via`: the arc into each of its nodes, and NONE for all others and the source.
"""

import math

from anytraffic.routing.kernels.arrays import NONE, UNREACHABLE, Batch, Forest, Graph, Ints, Table
from anytraffic.routing.kernels.basics import filled, kernel, load_row, with_room, write_tree


@kernel
def _pin_rows(graph: Graph, table: Table, source: int, members: Ints) -> bool:
    """Load and pin the members' rows. Says whether the source reaches them all."""
    slots, pinned, rows = table.slots, table.pinned, table.rows
    reached = True
    for member in members:
        if slots[member] == NONE:
            load_row(graph, table, member)
        pinned[slots[member]] = True
        reached &= rows[slots[member], source] != UNREACHABLE
    return reached


@kernel
def _unpin_rows(table: Table, members: Ints) -> None:
    for member in members:
        table.pinned[table.slots[member]] = False


@kernel
def _walk(starts: Ints, heads: Ints, lengths: Ints, row: Ints, node: int, path: Ints) -> int:
    """Write the arcs of the shortest path to the row's destination; return how many."""
    count = 0
    while row[node]:
        arc = starts[node]
        while lengths[arc] + row[heads[arc]] != row[node]:
            arc += 1
        path[count], node = arc, heads[arc]
        count += 1
    return count


@kernel
def minimum_cost_path_forest(graph: Graph, table: Table, batch: Batch) -> Forest:
    starts, heads, lengths = graph.starts, graph.heads, graph.lengths
    rows, nodes = table.rows, len(table.slots)
    via, path = filled(nodes, NONE), filled(nodes, 0)
    waiting, distance, nearest = filled(nodes, 0), filled(nodes, 0), filled(nodes, 0)
    arcs, ends, end = filled(nodes, 0), filled(len(batch.sources), 0), 0
    for group, source in enumerate(batch.sources):
        members = batch.members[batch.starts[group] : batch.starts[group + 1]]
        reached = _pin_rows(graph, table, source, members)
        _unpin_rows(table, members)  # nothing else is loaded for this group
        if not reached:
            return arcs[:end], ends[:group]
        count = len(members)
        for place in range(count):
            waiting[place] = table.slots[members[place]]
            distance[place], nearest[place] = rows[waiting[place], source], source
        while count:
            chosen = 0
            for place in range(1, count):
                if distance[place] < distance[chosen]:
                    chosen = place
            steps = _walk(starts, heads, lengths, rows[waiting[chosen]], nearest[chosen], path)
            for step in range(steps):
                via[heads[path[step]]] = path[step]
            kept = 0
            for place in range(count):
                slot, shortest, start = waiting[place], distance[place], nearest[place]
                for step in range(steps):
                    node = heads[path[step]]
                    if rows[slot, node] < shortest:
                        shortest, start = rows[slot, node], node
                waiting[kept], distance[kept], nearest[kept] = slot, shortest, start
                kept += shortest > 0
            count = kept
        arcs = with_room(arcs, end + nodes)
        ends[group] = end = write_tree(graph.tails, via, source, members, arcs, end)
    return arcs[:end], ends


@kernel
def anytraffic_forest(
    graph: Graph,
    table: Table,
    batch: Batch,
    max_cost: int,
    alpha: float,
    beta: float,
    gamma: float,
    sigma: float,
) -> Forest:
    """Equation numbers are those of "AnyTraffic Labeled Routing"."""
    nodes = len(table.slots)
    via, visited, path = filled(nodes, NONE), filled(nodes, 0), filled(nodes, 0)
    allowed, pool, rest = filled(nodes, 0), filled(nodes, 0), filled(nodes, 0)
    arcs, ends, end = filled(nodes, 0), filled(len(batch.sources), 0), 0
    starts, heads, lengths, scale = graph.starts, graph.heads, graph.lengths, graph.scale
    rows, slots = table.rows, table.slots
    candidates = _candidates(starts, graph.tails, heads)
    for group, source in enumerate(batch.sources):
        members = batch.members[batch.starts[group] : batch.starts[group + 1]]
        if not _pin_rows(graph, table, source, members):
            _unpin_rows(table, members)
            return arcs[:end], ends[:group]
        for place, member in enumerate(members):
            cost = rows[slots[member], source] // scale
            allowed[member] = int(cost + cost * math.exp(-(alpha * cost - beta) / max_cost))
            pool[place] = member
        for node in range(nodes):
            via[node], visited[node] = NONE, node == source

        # A leaf is the members pool[low:high], which travel together to `seed` for `spent`.
        leaves, done = [(source, 0, len(members), 0)], 0
        while done < len(leaves):
            seed, low, high, spent = leaves[done]
            done += 1
            branch, onward, lowest = NONE, 0, math.inf
            for arc in range(starts[seed], starts[seed + 1] if high - low > 1 else 0):
                node = candidates[arc]
                if node == NONE or visited[node]:
                    continue
                slot = slots[node] if slots[node] != NONE else load_row(graph, table, node)
                step = rows[slot, seed]
                step_cost = step // scale
                accepted = extra_cost = extra_length = 0
                for place in range(low, high):
                    member = pool[place]
                    length, direct = rows[slots[member], node], rows[slots[member], seed]
                    if length < (allowed[member] - spent - step_cost + 1) * scale:  # 4 against 2
                        accepted += 1
                        if step + length != direct:
                            extra_cost += step_cost + length // scale - direct // scale  # 3
                            extra_length += step + length - direct
                deficit = gamma * extra_cost + (1 - gamma) * (extra_length - extra_cost * scale)
                deficit -= sigma * accepted / (high - low)  # equation 5
                if accepted and deficit < lowest:
                    branch, onward, lowest = node, spent + step_cost, deficit
            if branch == NONE:
                for place in range(low, high):
                    steps = _walk(starts, heads, lengths, rows[slots[pool[place]]], seed, path)
                    _graft(heads, via, source, path, steps)
                continue
            visited[branch] = True
            slot = slots[branch] if slots[branch] != NONE else load_row(graph, table, branch)
            _graft(heads, via, source, path, _walk(starts, heads, lengths, rows[slot], seed, path))
            middle, left = low, 0
            for place in range(low, high):
                member = pool[place]
                if rows[slots[member], branch] >= (allowed[member] - onward + 1) * scale:
                    rest[left] = member
                    left += 1
                elif member != branch:
                    pool[middle] = member
                    middle += 1
            for place in range(left):
                pool[middle + place] = rest[place]
            leaves.append((branch, low, middle, onward))
            leaves.append((seed, middle, middle + left, spent))

        for member in members:
            if _cost_on_tree(graph.tails, graph.costs, via, member) > allowed[member]:
                _repair(graph, rows[slots[member]], via, source, allowed[member], path)
        _unpin_rows(table, members)
        arcs = with_room(arcs, end + nodes)
        ends[group] = end = write_tree(graph.tails, via, source, members, arcs, end)
    return arcs[:end], ends


@kernel
def _candidates(starts: Ints, tails: Ints, heads: Ints) -> Ints:
    """For each arc, the first node of degree three or more that it leads to, or NONE."""
    found = filled(len(heads), NONE)
    for arc in range(len(heads)):
        previous, node = tails[arc], heads[arc]
        for _ in range(len(starts)):  # one-way links can form a ring without the arc's tail
            first = starts[node]
            if node == tails[arc] or starts[node + 1] - first != 2:
                break
            previous, node = node, heads[first + (heads[first] == previous)]
        if starts[node + 1] - starts[node] >= 3:
            found[arc] = node
    return found


@kernel
def _graft(heads: Ints, via: Ints, source: int, path: Ints, steps: int) -> None:
    """Add a path from its last node that is already on the tree."""
    for step in range(steps - 1, -1, -1):
        node = heads[path[step]]
        if node == source or via[node] != NONE:
            break
        via[node] = path[step]


@kernel
def _cost_on_tree(tails: Ints, costs: Ints, via: Ints, node: int) -> int:
    cost = 0
    while via[node] != NONE:
        cost += costs[via[node]]
        node = tails[via[node]]
    return cost


@kernel
def _repair(graph: Graph, row: Ints, via: Ints, source: int, limit: int, path: Ints) -> None:
    """Bring a member back under its limit, by as short an end of its shortest path as will do.

    Every node that changes parent gets cheaper, so the result is a tree and no member suffers.
    """
    kept = steps = _walk(graph.starts, graph.heads, graph.lengths, row, source, path)
    while kept:
        node = graph.heads[path[kept - 1]]
        cost = _cost_on_tree(graph.tails, graph.costs, via, node) + row[node] // graph.scale
        if via[node] != NONE and cost <= limit:
            break
        kept -= 1
    for step in range(kept, steps):
        via[graph.heads[path[step]]] = path[step]
