"""The numbers of series at which the package changes its method, and the largest that it takes.

docs/many-series.md lists what changes at each.
"""

#: Above this, a copula is sampled in stages, a fit in stages takes `corr` from the sample, the
#: dynamics of a correlation are corrected for their bias, and forecasts use paths of low rank.
FEW_SERIES = 5
#: Above this, any model that allows it is sampled in stages, `corr` comes from the sample in a
#: joint fit too, and a fit in stages prints a digest of its summary.
SOME_SERIES = 10
#: Above this, a fit in stages learns from blocks of series, shrinks its target, and holds one
#: date's matrices at a time.
MANY_SERIES = 30
#: The most series for which a matrix is held on every date, as in a joint fit.
MAX_JOINT_SERIES = 200
MAX_SERIES = 1000
