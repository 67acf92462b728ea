"""The joint posterior of the first ten Dow stocks, which is bent, beside that of the last ten."""

import bayes_mgarch as bm
from benchmarks import tools
from benchmarks.many_series import timed


def run(seeds=range(5)):
    returns = tools.stocks(30)
    model = bm.Model(errors=bm.StudentT())

    def sample(panel, **options):
        return timed(lambda: model.sample(panel, progressbar=False, **options))

    sample(returns.iloc[:300, :10], draws=10, tune=10, random_seed=0)
    runs = [sample(returns.iloc[:, :10], random_seed=seed) for seed in seeds]
    first = sum(seconds for seconds, _ in runs)
    found = [posterior.diagnose() for _, posterior in runs]
    last = sum(sample(returns.iloc[:, -10:], random_seed=seed)[0] for seed in seeds)
    detail = f"{first / len(runs):.0f} s against {last / len(runs):.0f}"
    tools.report("first ten over last ten", first / last, detail, at_most=1.5)
    tools.report("largest R-hat", max(x.max_r_hat for x in found), "", at_most=1.01)
    tools.report("least bulk ESS", min(x.min_ess_bulk for x in found), "", at_least=1500)
