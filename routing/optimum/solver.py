"""Solve an integer program on HiGHS, within a time limit that holds.

In some phases of a large program, HiGHS looks neither at its clock nor at Ctrl-C, for minutes.
Such a program is therefore solved in another process, which reports each better solution and
can be ended at any time. Run as a module, this file is that process.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from subprocess import PIPE
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from anytraffic.topo.errors import AnyTrafficError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

SMALL = 10_000
"""The most variables of a program that is solved in this process."""
GRACE_SECONDS = 2.0

_STATUS = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-7,
    "mip_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_feasibility_jump": False,  # it takes longer than all of a small program
}


class Program(NamedTuple):
    """Minimise `costs @ x`, with `lower <= x <= upper` and `low <= matrix @ x <= high`."""

    costs: Floats
    lower: Floats
    upper: Floats
    matrix: csr_matrix
    low: Floats
    high: Floats
    whole: Indices
    """The variables that are integers."""
    start: Floats | None
    """Their values in a solution, if one is known."""


class Answer(NamedTuple):
    x: Floats | None = None
    bound: float = -math.inf
    """No solution costs less. Infinite if there is none."""
    proven: bool = False


def minimise(program: Program, seconds: float) -> Answer:
    """The best solution that is found in about `seconds`."""
    if seconds <= 0:
        return Answer()
    return (_here if len(program.costs) <= SMALL else _apart)(program, seconds)


def _here(
    program: Program, seconds: float, report: Callable[[Answer], None] | None = None
) -> Answer:
    highs = _loaded(program)
    highs.setOptionValue("time_limit", float(seconds))
    if report:
        highs.cbMipImprovingSolution.subscribe(
            lambda event: report(
                Answer(np.array(event.data_out.mip_solution), event.data_out.mip_dual_bound)
            )
        )
    thread = highs.startSolve()  # so that Ctrl-C is heard
    try:
        thread.join(min(seconds, 1e6))
    finally:
        if thread.is_alive():
            highs.cancelSolve()
            thread.join()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
        return Answer(None, math.inf, True)
    if status not in (_STATUS.kOptimal, _STATUS.kInterrupt, _STATUS.kTimeLimit):
        raise AnyTrafficError(f"HiGHS failed: {highs.modelStatusToString(status)}")
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    bound = info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else -math.inf
    x = np.array(highs.getSolution().col_value) if found else None
    return Answer(x, bound, status == _STATUS.kOptimal)


def _loaded(program: Program) -> highspy.Highs:
    highs, matrix, whole = highspy.Highs(), program.matrix, program.whole
    highs.HandleUserInterrupt = True
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    rows, columns = matrix.shape
    highs.addVars(columns, program.lower, program.upper)
    highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), program.costs)
    cells = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    highs.addRows(rows, program.low, program.high, *cells)
    kinds = np.full(len(whole), highspy.HighsVarType.kInteger)
    highs.changeColsIntegrality(len(whole), whole.astype(np.int32), kinds)
    if program.start is not None:  # HiGHS works out the other variables
        highs.setSolution(len(whole), whole.astype(np.int32), program.start)
    return highs


def _apart(program: Program, seconds: float) -> Answer:
    best, command = Answer(), [sys.executable, "-P", "-m", __name__]
    # In a session of its own, Ctrl-C reaches it only through us.
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, start_new_session=True) as child:
        assert child.stdin and child.stdout
        timer = threading.Timer(seconds + GRACE_SECONDS, child.kill)
        timer.start()
        try:
            with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
                pickle.dump((tuple(program), seconds), child.stdin)
                child.stdin.flush()
                while True:
                    best = Answer(*pickle.load(child.stdout))
            if child.wait() and not timer.finished.wait(0.1):
                raise AnyTrafficError("HiGHS ended early; if memory ran out, plan fewer requests")
        finally:
            timer.cancel()
            child.kill()
            with suppress(BrokenPipeError):
                child.stdin.close()
    return best


def _serve() -> None:
    def report(answer: Answer) -> None:
        pickle.dump(tuple(answer), sys.stdout.buffer)
        sys.stdout.flush()

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    parts, seconds = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_parent, daemon=True).start()
    report(_here(Program(*parts), seconds, report))


if __name__ == "__main__":
    _serve()
