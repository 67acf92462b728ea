"""The series of a fit in stages, less those that have had to be left out."""

from collections.abc import Hashable, Mapping

from bayes_mgarch.data import checks
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, FitError, ReliabilityWarning, listed, warn
from bayes_mgarch.inference.staged.plan import Plan, staged_model
from bayes_mgarch.model.margins import on_series
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.prior import require_numeric


class StagedData:
    """Checks the returns, and leaves out each series that cannot be fitted alone.

    Attributes
    ----------
    structure, data
        The model and the returns of the series that remain.
    left_out
        The reason for each of the others.
    """

    def __init__(self, structure: Structure, data: Returns, plan: Plan, n_draws: int) -> None:
        checks.check_size(len(data.frame), structure.n, n_draws=n_draws, staged=True)
        is_regular = plan.shrink and plan.is_composite
        least = checks.MIN_DATES if is_regular else max(checks.MIN_DATES, 2 * structure.n)
        checks.check_dates(data.frame, least)
        self.structure = Structure.of(staged_model(structure, plan, n_draws > 1), data)
        self.data = data
        self.left_out: dict[Hashable, str] = {}
        if n_draws > 1:
            require_numeric(structure.model.priors)
        Table(self.structure, n_draws > 1)  # This refuses bad names in the priors and fixed values.
        unfit = {}
        for name in data.frame:
            try:
                checks.check_each(data.frame[[name]])
            except DataError as error:
                unfit[name] = str(error)
        self.drop(unfit)
        checks.check_together(self.data.frame)
        checks.warn_of_each(self.data.frame)

    def tasks(self) -> dict[Hashable, tuple[ModelSpec, Returns]]:
        """Give each series' own model and returns."""
        return {
            name: (on_series(self.structure, [i]), self.data.alone(i))
            for i, name in enumerate(self.data.frame)
        }

    def drop(self, reasons: Mapping[Hashable, str]) -> None:
        """Leave some series out, and say so."""
        if not reasons:
            return
        kept = [i for i, name in enumerate(self.data.frame) if name not in reasons]
        first = next(iter(reasons.values()))
        if len(kept) < 2:
            raise FitError(
                f"Fewer than two series could be fitted. These failed: {listed(reasons)}. "
                f"The first: {first}"
            )
        warn(
            f"These series could not be fitted, and are left out: {listed(reasons, 10)}. The fit's "
            f"notes give each reason. The first: {first}",
            ReliabilityWarning,
        )
        self.left_out |= reasons
        fewer = self.data.columns(kept)
        self.data = fewer.linked(fewer.links)
        self.structure = Structure.of(on_series(self.structure, kept), self.data)
