"""The diagnosis of a posterior that was sampled in stages."""

from dataclasses import asdict

import pandas as pd

from bayes_mgarch.exceptions import listed
from bayes_mgarch.inference.mcmc.diagnosis import Diagnosis, pressure
from bayes_mgarch.inference.staged.plan import CORRELATION, POOLING, Stages


def diagnose_stages(stages: Stages, n_series: int, persistence: pd.DataFrame) -> Diagnosis:
    """Gather the verdicts on each series, on the correlation and on any pooling."""
    table = pd.DataFrame(map(asdict, stages.diagnoses.values()), list(stages.diagnoses))
    table = table.drop(columns="by_series").rename_axis("series")
    for column in ("problems", "notes"):
        table[column] = table[column].map(" ".join)
    table = table[[*table.columns[2:], "problems", "notes"]]
    table.insert(0, "ok", table["problems"] == "")
    doubted = table["problems"][~table["ok"]]
    problems = []
    if len(own := doubted.drop([CORRELATION, POOLING], errors="ignore")):
        problems.append(
            f"{len(own)} of {n_series} series are in doubt: {listed(own.index, 10)}. "
            f"diagnose().by_series has the details. {own.index[0]}: {own.iloc[0]}"
        )
    if CORRELATION in doubted:
        problems.append(f"The correlation is in doubt. {doubted[CORRELATION]}")
    if POOLING in doubted:
        problems.append(f"The pooling is in doubt. {doubted[POOLING]}")
    notes = filter(None, [table["notes"][CORRELATION], pressure(persistence)])
    return Diagnosis(
        tuple(problems),
        tuple(notes),
        float(table["max_r_hat"].max()),
        float(table["min_ess_bulk"].min()),
        float(table["min_ess_tail"].min()),
        float(table["divergent"].max()),
        float(table["at_depth_limit"].max()),
        float(table["min_bfmi"].min()),
        table,
    )
