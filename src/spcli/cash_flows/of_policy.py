"""The task that projects one policy of a book, per 100 of its first contribution."""

from typing import NamedTuple

import numpy as np

from spcli.engines.selection import build_engine
from spcli.pricing import Quote
from spcli.problem import Problem
from spcli.scenario.validation import ValidationSettings
from spcli.simulation.history import certainty_equivalent
from spcli.simulation.projection import COLUMNS, Projection, project
from spcli.studies.following import COARSE_STEPS, engine_policy, quick_policy, simulation_for
from spcli.support.progress import silent

# With this many paths, a full engine's rule and a hedge are worth their cost.
MANY_PATHS = 2048


class Request(NamedTuple):
    problem: Problem
    quote: Quote
    settings: ValidationSettings
    paths: int
    stream: int


class Answer(NamedTuple):
    flows: Projection
    certainty_equivalent: float

    @classmethod
    def from_bytes(cls, packed: bytes) -> "Answer":
        numbers = np.frombuffer(packed)
        return cls(Projection(*numbers[1:].reshape(2, len(COLUMNS), -1)), float(numbers[0]))


def project_policy(request: Request) -> bytes:
    problem, quote = request.problem, request.quote
    if request.paths >= MANY_PATHS:
        policy = engine_policy(build_engine(problem), problem, problem, quote, silent)
    else:
        policy = quick_policy(problem, quote.surrender, quote.premium)
    simulation = simulation_for(problem, request.settings, COARSE_STEPS)
    (flows,) = project(simulation, [policy], request.paths, silent, request.stream)
    return np.append(certainty_equivalent(problem, policy), flows).tobytes()
