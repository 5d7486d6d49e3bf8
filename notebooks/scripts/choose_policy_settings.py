"""Chooses the settings of the two MPC policies in lasbmpc_lite/sites/policies.py, on a year of measurements.

    python choose_policy_settings.py METER_FILE [WORKERS]

The file needs load and PV for a year. The package's settings come from site B of AEW Energie AG in 2019
(github.com/ehackdays/PV-Optimisation), which no chapter uses.

One setting is varied at a time, with the others at the best values so far. A candidate's score is its share
of foresight's saving, in the mean over six stretches of the year, with and without a demand charge. The
results go to policy_settings.csv beside this script. It takes about ten minutes of one core.
"""

import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import lasbmpc_lite as la
from lasbmpc_lite.sites import bills, policies
from lasbmpc_lite.support.storage import write_text

RESULTS = Path(__file__).with_name("policy_settings.csv")
START = policies.Settings(memory=16, reserve=0.004, risk_steps=40)
CANDIDATES = {
    "memory": [1, 4, 16, 48, 144],
    "reserve": [0.001, 0.004, 0.016, 0.064],
    "risk_steps": [4, 16, 40, 96],
}
PRICES = {"00:00": 0.12, "16:00": 0.25, "21:00": 0.12}
DAYS = 14


def saving(case, make):
    policies.POLICIES["tried"] = make
    return bills.tabulate(case, {"tried": bills.operate(bills.Run(case, "tried"))})["saving"].item()


def share(case, mean, settings):
    return saving(case, partial(policies.Predictive, mean=mean, settings=settings)) / saving(
        case, policies.foresight
    )


def main(path, workers):
    year = la.read_profile(path)
    load_kw = year["load_kw"].mean()
    battery = la.Battery(4 * load_kw, 2 * load_kw)
    stretches = [year[year.index.month == month].iloc[: 2 * DAYS * 96] for month in range(1, 13, 2)]
    rows = []

    @cache
    def shares(mean, settings, demand_charge):
        tariff = la.Tariff(PRICES, 0.04, demand_charge)
        cases = [bills.case_of(one, tariff, battery, DAYS, DAYS) for one in stretches]
        return np.mean(Parallel(workers)(delayed(share)(case, mean, settings) for case in cases))

    @cache
    def score(mean, settings):
        free = shares(mean, START._replace(memory=settings.memory), 0)  # there the reserve plays no part
        found = {"without demand charge": free, "with it": shares(mean, settings, 19.19)}
        rows.append({"policy": "mean forecast" if mean else "scenario MPC"} | settings._asdict() | found)
        write_text(RESULTS, pd.DataFrame(rows).round(4).to_csv(index=False, lineterminator="\n"))
        return np.mean(list(found.values()))

    for mean in (False, True):
        best = START
        for name, values in CANDIDATES.items():
            best = max((best._replace(**{name: value}) for value in values), key=partial(score, mean))
        print("mean forecast" if mean else "scenario MPC", best, flush=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 2)
