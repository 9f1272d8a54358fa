"""Finds the datagrams that came late, by their continuity counters."""

from typing import Final

from probe.analysis.order.continuity.spans import Span, State

MAX_LATENESS: Final = 32  # places
MAX_LATE_RUN: Final = 8
NEAR: Final = 6  # places: too few for a counter to have come round


def find_late_run(spans: list[Span], state: State, flow_reorders: bool) -> list[int]:
    """The places of the held datagrams that belong before the first, in order; none if the break is a loss.

    Counters come round every 16 datagrams, so a late one must also be out of place where it is.
    """
    runs = _misplaced_runs(spans, flow_reorders)
    state = dict(state)
    late: list[int] = []
    while True:
        fitting = [run for run in runs if spans[run[0]].follows(state)]
        if not fitting:
            return []
        runs.remove(fitting[0])
        for index in fitting[0]:
            late.append(index)
            state.update(spans[index].after)
        if spans[0].follows(state):
            return late


def _misplaced_runs(spans: list[Span], flow_reorders: bool) -> list[list[int]]:
    """Short runs with a break at both ends. A distant one counts only if its neighbours join without it."""
    state = dict(spans[0].after)
    without_run = state
    runs: list[list[int]] = []
    run: list[int] = []
    for index in range(1, len(spans) + 1):
        is_end = index == len(spans)
        if is_end or not spans[index].follows(state):
            heals = not is_end and spans[index].follows(without_run)
            if 0 < len(run) <= MAX_LATE_RUN and (heals or run[0] <= (2 * NEAR if flow_reorders else NEAR)):
                runs.append(run)
            run = [index]
            without_run = dict(state)
        elif run:
            run.append(index)
        if not is_end:
            state.update(spans[index].after)
    return runs
