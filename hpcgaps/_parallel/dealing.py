"""Dealing many small tasks over the pool, in messages of about equal cost. No result depends on the dealing."""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

from hpcgaps._parallel.team import Team

Message = TypeVar("Message")
Result = TypeVar("Result")

_MESSAGES_PER_RANK = 6  # fewer would leave ranks idle at the end of a map, and more would keep the coordinator busy
_MOST_MESSAGES = 400  # which take the coordinator about as long to send as a dear task takes to run


def cost_of_a_message(total_cost: float, team: Team) -> float:
    """Return the cost that one message should not exceed, if all tasks together have this cost."""
    ranks = team.layout.parallel_chains
    return total_cost / min(ranks * _MESSAGES_PER_RANK, _MOST_MESSAGES) if ranks > 1 else float("inf")


def map_in_messages(
    team: Team,
    work: Callable[[Message], list[Result]],
    message_of: Callable[[slice], Message],
    costs: Sequence[float],
    group_starts: Sequence[int] = (),
) -> list[Result]:
    """Run tasks of these `costs` on the pool, and return their results in order.

    Consecutive tasks share a message, which `message_of` makes from their range, and for which `work` returns a
    result for each. No message reaches across one of the `group_starts`.
    """
    most, forced = cost_of_a_message(sum(costs), team), set(group_starts)
    starts, load = list[int](), 0.0
    for task, cost in enumerate(costs):
        if not starts or task in forced or load + cost > most:
            starts.append(task)
            load = 0.0
        load += cost
    parts = [slice(*ends) for ends in itertools.pairwise([*starts, len(costs)])]
    parts.sort(key=lambda part: -sum(costs[part]))  # so that the cheap messages fill the end
    answers = dict(zip((part.start for part in parts), team.map(work, map(message_of, parts)), strict=True))
    return [result for start in starts for result in answers[start]]
