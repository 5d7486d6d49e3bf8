"""Chooses what the paper's Table I leaves open, on validation draws that no chapter uses.

    python choose_training_settings.py [WORKERS]

One setting is varied at a time, with the others at the best values so far. Each candidate trains three
networks, and is scored by the median of their mean gaps at the paper's hardest size. Scores within a tenth of
the best are a tie, which goes to the first listed, since smaller batches train more slowly. The results go to
training_settings.csv beside this script, which a second call continues. It takes about 90 minutes of one
core. Half of that goes to one network with batches of 16, so that candidate gets no more than the one.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import lasbmpc_lite as la
from lasbmpc_lite.paper import days, experiment, icnn, training
from lasbmpc_lite.paper.scenarios import paper_scenarios
from lasbmpc_lite.paper.training_data import TrainingData
from lasbmpc_lite.support.storage import write_text

RESULTS = Path(__file__).with_name("training_settings.csv")
TRAINING_SEEDS, VALIDATION_SEEDS = (900, 901, 902), (950, 951, 952)
START = {"inputs": "two", "scaled": True, "alpha": 1000, "rho": 2.0, "batch": 2000}
#: The authors' earlier code has three inputs, no scaling, alpha = 5, rho = 1 or 0.1, and batches of 16.
CANDIDATES = [
    [{"inputs": "three"}, {"inputs": "four"}],
    [{"scaled": False}, {"scaled": False, "alpha": 5}],
    [{"alpha": 5}, {"alpha": 100}, {"alpha": 1000}, {"alpha": 10_000}],
    [{"rho": 0.1}, {"rho": 1.0}, {"rho": 4.0}],
    [{"batch": 500}, {"batch": 128}, {"batch": 16}],
]
#: From (q, d, Pc, Pb) to the inputs. The three are the grid's power, the battery's and the controllable load.
INPUTS = {"three": np.array([[0, 0, 0], [1, 0, 0], [1, 0, 1], [-1, 1, 0]]), "four": np.eye(4)}


def trained(seed, inputs, scaled, alpha, rho, batch):
    profile = days.shipped_profile()
    sets = experiment.training_scenarios(profile, days.one_day(profile), seed)
    rng = np.random.default_rng(seed)
    train, test = (experiment.samples(sets, count, rho, rng) for count in (8000, 2000))
    data = TrainingData(experiment.SITE.cost, 2, rho, train, test)
    unit = np.linalg.norm(data.scaling[:, 0])
    data.scaling = unit * INPUTS.get(inputs, data.scaling / unit)
    if not scaled:
        data.scaling, data.height, data.level = data.scaling / unit, 1.0, 0.0
        data.centre, data.mean_gradient = np.zeros((2, 4))
    data.train, data.test = data.samples(train), data.samples(test)
    net = training.initialise(icnn.ICNN(data.scaling.shape[1]), data.train.w, seed)
    training.follow(
        training.adamw(net, data.train, alpha, training.BETA, batch, seed), 5000, net, data, alpha
    )
    return data.envelope(net)


def score(seed, settings):
    envelope = trained(seed, **settings)
    gaps, iterations = [], []
    for draw in VALIDATION_SEEDS:
        scenarios = paper_scenarios(days.one_day(days.shipped_profile()), 200, seed=draw)
        rng = np.random.default_rng(draw)
        windows = [scenarios.window(t, 10, 48, rng) for t in range(10)]
        for made in experiment.closed_loop(envelope.prox, envelope.rho, windows, tol=3e-5):
            best = la.solve(la.Microgrid().problem(made.net_load_kw, np.clip(made.soc, 0, 1)), tol=1e-9).cost
            gaps.append(100 * (made.cost / best - 1))
            iterations.append(made.iterations)
    measured = {"mean gap (%)": np.mean(gaps), "mean iterations": np.mean(iterations)}
    return settings | {"seed": seed} | measured | {"gradient error": envelope.report["gradient_rmse"]}


def main(workers):
    rows = pd.read_csv(RESULTS).to_dict("records") if RESULTS.exists() else []

    def results_of(settings):
        return [row for row in rows if settings.items() <= row.items()]

    best = START
    for changes in CANDIDATES:
        tried = [best] + [best | change for change in changes if best | change != best]
        done = [(row["seed"], settings) for settings in tried for row in results_of(settings)]
        jobs = [
            (seed, settings)
            for settings in tried
            for seed in TRAINING_SEEDS[: 1 if settings["batch"] == 16 else None]
            if (seed, settings) not in done
        ]
        for row in Parallel(workers, return_as="generator_unordered")(delayed(score)(*job) for job in jobs):
            rows.append(row)
            write_text(RESULTS, pd.DataFrame(rows).to_csv(index=False, lineterminator="\n"))
        scores = [np.median([row["mean gap (%)"] for row in results_of(one)]) for one in tried]
        best = next(one for one, score in zip(tried, scores, strict=True) if score <= 1.1 * min(scores))
        print(best, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2)
