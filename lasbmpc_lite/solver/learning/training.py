"""From sample problems to a trained envelope."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lasbmpc_lite.paper import refinement, training
from lasbmpc_lite.paper.envelope import Envelope
from lasbmpc_lite.paper.icnn import ICNN, Tensor, torch
from lasbmpc_lite.paper.training_data import Labelled, TrainingData
from lasbmpc_lite.solver.learning import rounds, trial
from lasbmpc_lite.solver.learning.sampling import Target, fastest_rho, iterates, prepared, target_of
from lasbmpc_lite.solver.learning.slopes import Slopes
from lasbmpc_lite.solver.model.costs import Cost
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clock

#: Where the prox is fast, the samples are scattered by JITTER times their spread, so a few problems suffice.
#: The share STRAYS goes by their whole spread: an iterate that leaves the samples must be led back.
JITTER, STRAYS = 0.15, 0.3
#: The most problems on which rho is chosen, and the most held-out ones that are solved for the report.
FOR_RHO, FOR_GAP = 3, 10
#: With a slow prox, no more are begun once they have so many stages. The first is always solved.
STAGES_FOR_GAP = 2000
#: A rough network gets at most so many samples, epochs and steps of refinement.
ROUGH_SAMPLES, ROUGH_EPOCHS, ROUGH_REFINE = 2000, 200, 15
#: Each stage that exact ADMM is run on gives about so many samples. So they set the time, and S does not.
POINTS_PER_STAGE = 12


def learn_envelope(
    problems: ScenarioProblem | Sequence[ScenarioProblem],
    rho: float | str = 1.0,
    *,
    step: int = 0,
    width: int = 24,
    depth: int = 2,
    samples: int = 10_000,
    epochs: int = 1000,
    refine: int = 40,
    seed: int = 0,
) -> Envelope:
    """Learn the Moreau envelope of the stage cost at `step`, where ADMM goes on `problems`.

    It also serves each cost that differs from that one by a linear term. rho="auto" finds rho by trial.
    Training is `epochs` of AdamW on (7), then `refine` Levenberg-Marquardt steps. A fifth of the problems, or
    of a lone problem's scenarios, is held out. `envelope.report` has the network's errors, the gaps and times
    of whole solves with it, and a verdict.
    """
    began = clock()
    problems = list(problems) if isinstance(problems, Iterable) else [problems]
    if not problems or not all(isinstance(problem, ScenarioProblem) for problem in problems):
        raise ValueError("problems must be a list of sample problems, and not empty")
    if not (isinstance(rho, str) and rho == "auto"):
        rho = checks.number('rho, if not "auto",', rho, positive=True)
    tested = checks.count("samples", samples, 1_000_000) // 5
    for name, value in (("width", width), ("depth", depth), ("epochs", epochs)):
        checks.count(name, value)
    for name, value in (("refine", refine), ("seed", seed)):
        if value != 0:
            checks.count(name, value)
    if tested < 10:
        raise ValueError(f"samples must be at least 50, not {samples}")
    target = target_of(problems, step)
    given_rho = None if isinstance(rho, str) else rho

    def train(rho: float, data: tuple[Any, Any], epochs: int, refine: int) -> Envelope:
        trainer = Trainer(target.cost, target.n, rho, *data, width, depth, seed, target.given)
        trainer.adamw(epochs)
        trainer.refine(refine)
        return trainer.envelope()

    def rough(found: Slopes, rho: float) -> Envelope:
        some = found.labelled(rho).rows(rng.permutation(len(found.c))[:ROUGH_SAMPLES])
        return train(rho, (some, some), min(epochs, ROUGH_EPOCHS), min(refine, ROUGH_REFINE))

    rng = np.random.default_rng(seed)
    seen, held_out = _split(problems)
    held_out = held_out[:FOR_GAP]
    if target.cost.slow_prox:
        seen = _cut(seen, samples)
        for problem in seen:
            prepared(problem)
        rho, found = rounds.samples(target, seen, given_rho, samples, rough, rng)
        data: tuple[Any, Any] = found.rows(slice(tested, None)), found.rows(slice(tested))
        stages_before = np.cumsum([0, *(problem.S * problem.N for problem in held_out)])
        held_out = held_out[: np.searchsorted(stages_before, STAGES_FOR_GAP)]
    else:
        seen = _cut(seen, (samples - tested) // POINTS_PER_STAGE)
        rho = given_rho or fastest_rho(seen[:FOR_RHO])
        data = _by_exact_admm(target, seen, held_out or seen, rho, (samples - tested, tested), rng)

    envelope = train(rho, data, epochs, refine)
    report = envelope.report | trial.measure(held_out, envelope)
    report["seconds"] = clock() - began
    report["verdict"] = trial.verdict(report, given_rho is not None)
    return replace(envelope, report=report)


def _by_exact_admm(
    target: Target,
    seen: list[ScenarioProblem],
    held_out: list[ScenarioProblem],
    rho: float,
    counts: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The paper's samples, to train and to test on. The first are scattered."""
    train = iterates(seen, rho, counts[0], rng, first=0, target=target)
    test = iterates(
        _cut(held_out, counts[1] // POINTS_PER_STAGE), rho, counts[1], rng, first=0, target=target
    )
    scatter = np.where(rng.random((len(train), 1)) < STRAYS, 1.0, JITTER)
    return train + scatter * train.std(axis=0) * rng.standard_normal(train.shape), test


def _cut(problems: list[ScenarioProblem], stages: int) -> list[ScenarioProblem]:
    """Some scenarios of the first problems, with about so many stages in all. It keeps three of each."""
    least = max((min(3, problem.S) * problem.N for problem in problems), default=1)
    kept = problems[: max(3, stages // least)]
    parts = []
    for problem in kept:
        count = max(3, stages // (len(kept) * problem.N))
        stride = max(1, problem.S // count) if problem.is_plain else 1  # they may be listed in some order
        parts.append(problem.part(slice(0, count * stride, stride)))
    return parts


def _split(problems: list[ScenarioProblem]) -> tuple[list[ScenarioProblem], list[ScenarioProblem]]:
    """The problems to train on, and those to hold out. There are none of these if there is one scenario."""
    if len(problems) > 1:
        held = math.ceil(len(problems) / 5)
        return problems[:-held], problems[-held:]
    (problem,) = problems
    if problem.S == 1:
        return problems, []
    held = math.ceil(problem.S / 5)
    last = problem.part(slice(-held, None))
    if (weights := problem.weights[-held:]).any():
        last.weights = weights / weights.sum()
    return [problem.part(slice(-held))], [last]


class _GivenICNN(ICNN):
    """Its last inputs are given. No step moves them, so no slope in them is learned."""

    def __init__(self, inputs: int, width: int, depth: int, given: int) -> None:
        super().__init__(inputs, width, depth)
        self.moving = inputs - given

    def forward(self, w: Tensor) -> Tensor:
        return super().forward(torch.cat([w[..., : self.moving], w[..., self.moving :].detach()], dim=-1))


class Trainer:
    """Labels and scales the samples, and trains one network on them."""

    def __init__(
        self,
        cost: Cost,
        n: int,
        rho: float,
        train: Array | Labelled,
        test: Array | Labelled,
        width: int = 16,
        depth: int = 2,
        seed: int = 0,
        given: tuple[int, ...] = (),
    ) -> None:
        self.data = TrainingData(cost, n, rho, train, test, given=given)
        net = (
            _GivenICNN(self.data.inputs, width, depth, len(given))
            if given
            else ICNN(self.data.inputs, width, depth)
        )
        self.net = training.initialise(net, self.data.train.w, seed)
        self.seed = seed

    def adamw(self, epochs: int) -> list[training.Losses]:
        """The paper's recipe. Returns the loss curve."""
        return training.fit(self.net, self.data, epochs, self.seed)

    def refine(self, steps: int) -> list[training.Losses]:
        """Our refinement. Returns the loss curve."""
        return refinement.refine(self.net, self.data, steps, self.seed)

    def envelope(self) -> Envelope:
        """The network as it stands."""
        return self.data.envelope(self.net)
