"""Section 4.7 of Noronha and Tobagi: the optimum under other link costs than 1."""

from collections.abc import Sequence
from itertools import product

from anytraffic.experiments.charts import Chart
from anytraffic.experiments.estimates import Row
from anytraffic.experiments.reproduce import noronha
from anytraffic.experiments.reproduce.experiment import Experiment, Finding, Scope, Summary

LOADS = (10, 15, 20, 25, 30)
COSTS = {"hops": "unit costs", "weight": "random costs", "delay": "lengths"}
PUBLISHED = {"random costs": "as unit costs", "lengths": "above unit costs"}


def cases(scope: Scope) -> list[noronha.Run]:
    return [
        noronha.Run("optimal/cost", load, seed, noronha.NSFNET, link_cost=cost)
        for cost, load, seed in product(COSTS, LOADS, scope.seeds)
    ]


def summarise(rows: Sequence[Row]) -> Summary:
    named = [row | {"costs": COSTS[row["link_cost"]]} for row in rows]
    panel = noronha.by_load("optimal/cost", named, "costs")
    findings = [
        Finding(s.label, f"blocking at {x} Erlangs, %", s.points[x], PUBLISHED.get(s.label, ""))
        for x, s in product((15, 25), panel.series)
    ]
    return Summary(findings, [Chart("blocking", [panel])], [noronha.STAND_IN])


EXPERIMENT = Experiment("Link costs other than 1", noronha.PAPER, cases, noronha.measure, summarise)
