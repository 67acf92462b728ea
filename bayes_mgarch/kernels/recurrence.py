"""The linear recurrence x_t = u_t + b x_{t-1}, and the kernels that feed it news."""

from collections.abc import Iterator
from typing import NamedTuple

from bayes_mgarch.kernels.cholesky import row_start
from bayes_mgarch.kernels.vectors.code import WIDTH, Array, Code, Dates
from bayes_mgarch.kernels.vectors.kernel import VectorKernel
from bayes_mgarch.kernels.vectors.values import Value, where


class Recurrence:
    """Solves the recurrence a vector at a time, from the x before the first date.

    A vector's dates are first solved as if nothing came before them, by doubling the reach of each
    (Kogge and Stone, 1973). So the processor waits for the carried value only once for each vector.
    In reverse, the recurrence is its own adjoint.
    """

    def __init__(self, code: Code, b: Value, before: Value | float, reverse: bool = False) -> None:
        # Each lane's place in the order of the recurrence, which is also the lane at each place.
        self._places = range(WIDTH)[:: -1 if reverse else 1]
        self._carried = code.cell(before, WIDTH)
        self._stages = []
        self._power = b
        for reach in (2**k for k in range(WIDTH.bit_length() - 1)):
            sources = [self._places[max(place - reach, 0)] for place in self._places]
            inside = code.constant([float(place >= reach) for place in self._places])
            self._stages.append((sources, self._power * inside))
            self._power *= self._power
        # The carried value reaches the dates with the weights b, b², b³ and so on.
        self._weights = self._alone(b * code.constant([float(k == 0) for k in self._places]))

    def _alone(self, u: Value) -> Value:
        for sources, weights in self._stages:
            u += weights * u.picked(sources)
        return u

    def __call__(self, u: Value) -> Value:
        """Give x on the next dates."""
        u = self._alone(u)
        carried = self._carried.value
        self._carried.value = u.picked([self._places[-1]] * WIDTH) + self._power * carried
        return u + self._weights * carried

    @property
    def latest(self) -> Value:
        """The x at the end of the latest vector."""
        return self._carried.value.lane(0)


def _threshold(
    code: Code, e: Array, omega: Array, up: Array, down: Array, beta: Array, first: Array, h: Array
) -> None:
    n, dates = e.shape
    for i in code.range(n):
        constant = omega[i]
        if_up = up[i]
        if_down = down[i]
        h[i, 0] = first[i]
        recur = Recurrence(code, beta[i], first[i])
        for t in code.dates(dates - 1):
            x = e[i, t]
            h[i, t + 1] = recur(constant + where(x < 0, if_down, if_up) * x * x)


def _threshold_adjoint(
    code: Code, e: Array, omega: Array, up: Array, down: Array, beta: Array, first: Array, h: Array,
    d_h: Array,
    d_e: Array, d_omega: Array, d_up: Array, d_down: Array, d_beta: Array, d_first: Array,
) -> None:  # fmt: skip
    n, dates = e.shape
    for i in code.range(n):
        if_up = 2 * up[i]
        if_down = 2 * down[i]
        totals = [code.cell(0.0, WIDTH) for _ in range(4)]
        recur = Recurrence(code, beta[i], 0.0, reverse=True)
        for t in code.dates(dates - 1, reverse=True):
            weight = recur(d_h[i, t + 1])
            x = e[i, t]
            fall = where(x < 0, x, 0)
            rise = x - fall
            for total, slope in zip(totals, (1, rise * rise, fall * fall, h[i, t]), strict=True):
                total.value += weight * slope
            d_e[i, t] += weight * (if_up * rise + if_down * fall)
        for target, total in zip((d_omega, d_up, d_down, d_beta), totals, strict=True):
            target[i] += total.value.sum()
        d_first[i] += d_h[i, 0] + beta[i] * recur.latest


#: h_t = omega + (down if e < 0 else up) e² + beta h, from h_1 = first.
threshold_recurrence = VectorKernel(
    "threshold_recurrence", "(n,t),(n),(n),(n),(n),(n)->(n,t)", _threshold, _threshold_adjoint
)


def _feed_back(code: Code, x: Array, b: Array, reverse: bool = False) -> None:
    """Overwrite each u_t with x_t = u_t + Σ_j b_j x_{t-1-j}. In reverse, it is its own adjoint."""
    (dates,) = x.shape
    (lags,) = b.shape
    further = code.cell(0.0)
    for j in code.range(lags, 1):
        further.value += abs(b[j])
    single = further.value <= 0
    with code.when(single):
        recur = Recurrence(code, b[0], 0.0, reverse)
        for block in code.dates(dates, reverse=reverse):
            x[block] = recur(x[block])
    with code.when(~single):
        latest = code.cell(0.0)
        for t in code.range(dates, reverse=reverse):
            done = dates - 1 - t if reverse else t
            total = code.cell(x[t])
            for j in code.range(where(done < lags, done, lags), 1):
                total.value += b[j] * x[t + 1 + j if reverse else t - 1 - j]
            latest.value = total.value + b[0] * latest.value
            x[t] = latest.value


def _lagged(code: Code, news: Array, drive: Array, b: Array, pending: Array, y: Array) -> None:
    lags, n, dates = news.shape
    for i in code.range(n):
        for t in code.dates(dates):
            y[i, t] = drive[i, t]
        for j in code.range(where(lags < dates, lags, dates)):
            y[i, j] += pending[i, j]
            for t in code.dates(dates - 1 - j):
                y[i, t + (j + 1)] += news[j, i, t]
        _feed_back(code, y[i], b[i])


def _lagged_adjoint(
    code: Code, news: Array, drive: Array, b: Array, pending: Array, y: Array,
    d_y: Array,
    d_news: Array, d_drive: Array, d_b: Array, d_pending: Array,
) -> None:  # fmt: skip
    lags, n, dates = news.shape
    for i in code.range(n):
        _feed_back(code, d_y[i], b[i], reverse=True)
        for t in code.dates(dates):
            d_drive[i, t] += d_y[i, t]
        for j in code.range(where(lags < dates, lags, dates)):
            d_pending[i, j] += d_y[i, j]
            total = code.cell(0.0, WIDTH)
            for t in code.dates(dates - 1 - j):
                pull = d_y[i, t + (j + 1)]
                d_news[j, i, t] += pull
                total.value += pull * y[i, t]
            d_b[i, j] += total.value.sum()


#: y_t = drive_t + Σ_j (news_j + b_j y) at t - j, with `pending` for terms from before the start.
lagged_recurrence = VectorKernel(
    "lagged_recurrence", "(k,n,t),(n,t),(n,k),(n,k)->(n,t)", _lagged, _lagged_adjoint
)


class _Extras(NamedTuple):
    """The inputs that `outer_recurrence_with` adds, and the adjoint of the first."""

    terms: Array
    places: Array
    ends: Array
    d_terms: Array

    def of(self, code: Code, m: Value) -> Iterator[tuple[Value, Value]]:
        """Loop over the date that each extra term of an entry reaches, and its column."""
        begin = where(m > 0, self.ends[where(m > 0, m - 1, 0)].converted(), 0)
        for row in code.range(self.ends[m].converted(), begin):
            yield self.places[row, 0].converted() + 1, self.places[row, 1].converted()


def _entries(code: Code, n: Value) -> Iterator[tuple[Value, Value, Value]]:
    """Loop over the row, the column and the packed position of a lower triangle's entries."""
    for i in code.range(n):
        for j in code.range(i + 1):
            yield i, j, row_start(i) + j


def _outer(
    code: Code, x: Array, constant: Array, a: Array, b: Array, first: Array, q: Array,
    extras: _Extras | None = None,
) -> None:  # fmt: skip
    terms, n, dates = x.shape
    for i, j, m in _entries(code, n):
        row = q[m]
        base = constant[m]
        row[0] = first[m]
        # The row first collects all the news but the first term's, which needs no pass of its own.
        collects = terms > (0 if extras else 1)
        with code.when(collects):
            for t in code.dates(dates - 1):
                row[t + 1] = base
        for k in code.range(terms, 1):
            weight = a[k, m]
            for t in code.dates(dates - 1):
                row[t + 1] += weight * x[k, i, t] * x[k, j, t]
        if extras:
            for date, column in extras.of(code, m):
                for k in code.range(terms):
                    row[date] += a[k, m] * extras.terms[k, column]
        weight = a[0, m]
        recur = Recurrence(code, b[m], first[m])
        with code.when(collects):
            for t in code.dates(dates - 1):
                row[t + 1] = recur(row[t + 1] + weight * x[0, i, t] * x[0, j, t])
        with code.when(~collects):
            for t in code.dates(dates - 1):
                row[t + 1] = recur(base + weight * x[0, i, t] * x[0, j, t])


def _pull_product(
    x: Array, d_x: Array, rows: tuple[Value, Value], t: Dates, pull: Value, weight: Value
) -> Value:
    """Carry the adjoint of `weight` times two rows of x back to x, and give that of `weight`."""
    i, j = rows
    left = x[i, t]
    right = x[j, t]
    d_x[i, t] += weight * pull * right
    d_x[j, t] += weight * pull * left
    return pull * left * right


def _outer_adjoint(
    code: Code, x: Array, constant: Array, a: Array, b: Array, first: Array, q: Array,
    d_q: Array,
    d_x: Array, d_constant: Array, d_a: Array, d_b: Array, d_first: Array,
    extras: _Extras | None = None,
) -> None:  # fmt: skip
    terms, n, dates = x.shape
    for i, j, m in _entries(code, n):
        row = d_q[m]
        total, total_level, total_news = (code.cell(0.0, WIDTH) for _ in range(3))
        weight = a[0, m]
        recur = Recurrence(code, b[m], 0.0, reverse=True)
        for t in code.dates(dates - 1, reverse=True):
            pull = recur(row[t + 1])
            with code.when(terms > (0 if extras else 1)):
                row[t + 1] = pull
            total.value += pull
            total_level.value += pull * q[m, t]
            total_news.value += _pull_product(x[0], d_x[0], (i, j), t, pull, weight)
        d_constant[m] += total.value.sum()
        d_b[m] += total_level.value.sum()
        d_first[m] += row[0] + b[m] * recur.latest
        d_a[0, m] += total_news.value.sum()
        for k in code.range(terms, 1):
            weight = a[k, m]
            total = code.cell(0.0, WIDTH)
            for t in code.dates(dates - 1):
                total.value += _pull_product(x[k], d_x[k], (i, j), t, row[t + 1], weight)
            d_a[k, m] += total.value.sum()
        if extras:
            for date, column in extras.of(code, m):
                for k in code.range(terms):
                    d_a[k, m] += row[date] * extras.terms[k, column]
                    extras.d_terms[k, column] += row[date] * a[k, m]


def _outer_with(
    code: Code, x: Array, constant: Array, a: Array, b: Array, first: Array,
    extra: Array, places: Array, ends: Array, q: Array,
) -> None:  # fmt: skip
    _outer(code, x, constant, a, b, first, q, _Extras(extra, places, ends, extra))


def _outer_with_adjoint(
    code: Code, x: Array, constant: Array, a: Array, b: Array, first: Array,
    extra: Array, places: Array, ends: Array, q: Array,
    d_q: Array,
    d_x: Array, d_constant: Array, d_a: Array, d_b: Array, d_first: Array,
    d_extra: Array, d_places: Array, d_ends: Array,
) -> None:  # fmt: skip
    extras = _Extras(extra, places, ends, d_extra)
    gradients = d_x, d_constant, d_a, d_b, d_first
    _outer_adjoint(code, x, constant, a, b, first, q, d_q, *gradients, extras)


#: Q_t = constant + Σ_k a_k ⊙ x_k x_k' + b ⊙ Q, from Q_1 = first, on packed lower triangles.
outer_recurrence = VectorKernel(
    "outer_recurrence", "(k,n,t),(m),(k,m),(m),(m)->(m,t)", _outer, _outer_adjoint
)
#: The same, with `extra` added to a few entries of each x_k x_k'. A row of `places` holds the date
#: of one, which must not be the last, and its column in `extra`. The rows are in order of packed
#: position, and `ends` says where those of each position end.
outer_recurrence_with = VectorKernel(
    "outer_recurrence_with",
    "(k,n,t),(m),(k,m),(m),(m),(k,e),(f,two),(m)->(m,t)",
    _outer_with,
    _outer_with_adjoint,
)
