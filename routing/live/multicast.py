"""Find a route for a group whose members or links have changed."""

from collections import defaultdict
from dataclasses import replace

from anytraffic.routing.live.book import Book, same_as
from anytraffic.routing.live.followers import Follower, Task
from anytraffic.routing.plan import Label, Route
from anytraffic.traffic.request import Request


def multicast_route(
    book: Book, follower: Follower, number: int, request: Request, adapt: bool
) -> Route | None:
    """A route to as many members as can be served, adapted from the old one or made afresh.

    Where the scheme's own route misses the delay bound, the fastest paths take its place.
    """
    old = book.routes[number].labels if number in book.routes else ()

    def route_on(labels: tuple[Label, ...]) -> Route | None:
        members = frozenset[int]().union(*(label.members for label in labels))
        reached = tuple(node for node in request.destinations if node in members)
        labels = tuple(same_as(book.trim(label), old) for label in labels)
        return Route(replace(request, destinations=reached), labels) if labels else None

    members, siblings = frozenset(request.destinations), book.sent_from[request.source] - {number}
    ready = [book.routes.get(other) for other in sorted(siblings) if follower.shares_trees]
    for other in filter(None, [*ready, book.planned.get(number)]):
        fitting = other.request.multicast and members == set(other.request.destinations)
        if fitting and book.fits(number, Route(request, other.labels)):
            return route_on(other.labels)

    unicast_mbps: defaultdict[int, float] = defaultdict(float)
    for sibling in map(book.requests.__getitem__, siblings):
        if not sibling.multicast:
            unicast_mbps[sibling.destinations[0]] += sibling.mbps
    kept = old if adapt else ()
    task = Task(request.source, members, request.mbps, kept, book.held(number), unicast_mbps)
    route = route_on(follower.labels(task, book.room))
    if route and book.late(route):
        task = task._replace(old=(), fastest=True)
        route = route_on(follower.labels(task, book.room))
        while route and (late := book.late(route)):
            task = task._replace(members=task.members - late)
            route = route_on(follower.labels(task, book.room))
    return route
