"""Many small Cholesky factorisations, vectorised over dates.

A symmetric matrix is stored as its lower triangle, packed by rows. Every kernel here first scales
its matrix to a unit diagonal, so it serves for Q_t, R_t and H_t alike. A matrix that is not
positive definite gives NaN.
"""

from collections.abc import Sequence

from bayes_mgarch.kernels.vectors.code import WIDTH, Array, Block, Cell, Code
from bayes_mgarch.kernels.vectors.kernel import VectorKernel
from bayes_mgarch.kernels.vectors.values import Value, inverse_root, log

#: The dates that are factorised together. Several registers of them hide each instruction's delay.
_WIDTH = 4 * WIDTH


def row_start(i: Value) -> Value:
    """Give the position at which row `i` starts in a packed lower triangle."""
    return i * (i + 1) >> 1


class _Factor:
    """The Cholesky factor L of some dates' matrices, among the series that are `present`.

    Attributes
    ----------
    lower
        The entries of L below the diagonal.
    inverse
        The reciprocals of L's diagonal.
    root
        The square roots of the matrices' own diagonal.
    """

    def __init__(self, code: Code, q: Array, n: Value, present: Array | None = None) -> None:
        self._code = code
        self._q = q
        self._n = n
        self._present = present
        self.lower = code.block(q.shape[0], _WIDTH)
        self.inverse, self.root, self._marks = (code.block(n, _WIDTH) for _ in range(3))

    def mask(self, a: Block, diagonal: float) -> None:
        """Set the absent series' rows and columns to zero, and their diagonal to `diagonal`."""
        if self._present is None:
            return
        for i in self._code.range(self._n):
            own = self._marks[i]
            for j in self._code.range(i):
                a[row_start(i) + j] *= own * self._marks[j]
            a[row_start(i) + i] = a[row_start(i) + i] * own + diagonal * (1 - own)

    def compute(self, start: Value, soon: Sequence[tuple[Array, int]] = ()) -> None:
        """Factorise the matrices from the date `start` on.

        Each entry has a row of its own in memory, which is more rows than a processor can follow.
        So the next dates are asked for meanwhile, as are those of `soon` at each offset.
        """
        code = self._code
        a = self.lower
        _read(code, self._q, start, a)
        if self._present is not None:
            _read(code, self._present, start, self._marks)
        self.mask(a, 1.0)
        for i in code.range(self._n):
            row = row_start(i)
            # The processor's own square root runs beside the multiplications that follow.
            self.root[i] = a[row + i].through("sqrt")
            pivot = Cell(a[row + i])
            for j in code.range(i):
                for path, offset in ((self._q, _WIDTH), *soon):
                    path.prefetch(row + j, start + offset, _WIDTH)
                total = Cell(a[row + j])
                for k in code.range(j):
                    total.value -= a[row + k] * a[row_start(j) + k]
                entry = total.value * self.inverse[j]
                a[row + j] = entry
                pivot.value -= entry * entry
            self.inverse[i] = inverse_root(pivot.value)


def _read(code: Code, path: Array, start: Value, block: Block) -> None:
    """Copy some dates of every row into `block`."""
    rows, dates = path.shape
    for t in code.at(start, dates, _WIDTH):
        for row in code.range(rows):
            block[row] = path[row, t]


def _write(code: Code, block: Block, path: Array, start: Value, add: bool) -> None:
    """Copy `block` back to its dates, or add it to them."""
    rows, dates = path.shape
    for t in code.at(start, dates, _WIDTH):
        for row in code.range(rows):
            path[row, t] = block[row] + path[row, t] if add else block[row]


def _whiten_among(
    code: Code, q: Array, z: Array, present: Array | None, w: Array, log_root: Array
) -> None:
    n, dates = z.shape
    factor = _Factor(code, q, n, present)
    y = code.block(n, _WIDTH)
    for start in code.starts(dates, _WIDTH):
        factor.compute(start)
        _read(code, z, start, y)
        ratio = code.cell(1.0, _WIDTH)
        for i in code.range(n):
            total = Cell(y[i] * factor.root[i])
            for k in code.range(i):
                total.value -= factor.lower[row_start(i) + k] * y[k]
            y[i] = total.value * factor.inverse[i]
            ratio.value *= factor.root[i] * factor.inverse[i]
        _write(code, y, w, start, add=False)
        for t in code.at(start, dates, _WIDTH):
            log_root[t] = ratio.value
    for t in code.dates(dates):
        log_root[t] = -log(log_root[t])


def _whiten_among_adjoint(
    code: Code, q: Array, z: Array, present: Array | None, w: Array, log_root: Array,
    d_w: Array, d_log_root: Array,
    d_q: Array, d_z: Array, d_present: Array | None,
) -> None:  # fmt: skip
    n, dates = z.shape
    factor = _Factor(code, q, n, present)
    d_a = code.block(q.shape[0], _WIDTH)
    column, pulls, shock, white, d_y = (code.block(n, _WIDTH) for _ in range(5))
    weight = code.cell(0.0, _WIDTH)
    for start in code.starts(dates, _WIDTH):
        # Factorising again is cheaper than keeping every factor in memory.
        factor.compute(start, [(d_q, 0)])
        for path, block in ((z, shock), (w, white), (d_w, d_y)):
            _read(code, path, start, block)
        for t in code.at(start, dates, _WIDTH):
            weight.value = d_log_root[t]
        for j in code.range(n, reverse=True):
            inverse = factor.inverse[j]
            total = Cell(d_y[j])
            # Undo column j of the factorisation. That takes the product of the column with the
            # later part of d_a, which is symmetric, and whose diagonal is held doubled.
            for i in code.range(n, j + 1):
                entry = factor.lower[row_start(i) + j]
                column[i] = entry
                total.value -= entry * d_y[i]
                pull = Cell(d_y[i] * white[j] + d_a[row_start(i) + i] * entry)
                for k in code.range(i, j + 1):
                    known = d_a[row_start(i) + k]
                    pull.value += known * column[k]
                    pulls[k] += known * entry
                pulls[i] = pull.value
            d_y[j] = total.value * inverse
            pivot = Cell(weight.value * inverse - d_y[j] * white[j])
            for i in code.range(n, j + 1):
                d_a[row_start(i) + j] = -pulls[i] * inverse
                pivot.value += pulls[i] * inverse * column[i]
            d_a[row_start(j) + j] = pivot.value * inverse
        for i in code.range(n):
            unit = 1 / factor.root[i]
            scaling = (d_y[i] * shock[i] - weight.value * unit) * unit
            d_a[row_start(i) + i] = 0.5 * (d_a[row_start(i) + i] + scaling)
            d_y[i] *= factor.root[i]
        factor.mask(d_a, 0.0)
        _write(code, d_a, d_q, start, add=True)
        _write(code, d_y, d_z, start, add=True)


def _whiten(code: Code, q: Array, z: Array, w: Array, log_root: Array) -> None:
    _whiten_among(code, q, z, None, w, log_root)


def _whiten_adjoint(
    code: Code, q: Array, z: Array, w: Array, log_root: Array,
    d_w: Array, d_log_root: Array,
    d_q: Array, d_z: Array,
) -> None:  # fmt: skip
    _whiten_among_adjoint(code, q, z, None, w, log_root, d_w, d_log_root, d_q, d_z, None)


#: Gives L_t⁻¹ z_t and ln det L_t, where L_t L_t' is the matrix q_t scaled to a unit diagonal.
whiten = VectorKernel("whiten", "(m,t),(n,t)->(n,t),(t)", _whiten, _whiten_adjoint)
#: The same among the series at which `present` is 1. The others must have z = 0, and get w = 0.
whiten_among = VectorKernel(
    "whiten_among", "(m,t),(n,t),(n,t)->(n,t),(t)", _whiten_among, _whiten_among_adjoint
)


def _colour(code: Code, q: Array, c: Array, out: Array) -> None:
    n = c.shape[0]
    factor = _Factor(code, q, n)
    lower = factor.lower
    result = code.block(q.shape[0], _WIDTH)
    mixed = code.block(n, _WIDTH)
    for start in code.starts(q.shape[1], _WIDTH):
        factor.compute(start)
        for i in code.range(n):
            lower[row_start(i) + i] = 1 / factor.inverse[i]
            for j in code.range(i + 1):
                total = code.cell(0.0, _WIDTH)
                for k in code.range(i + 1):
                    total.value += lower[row_start(i) + k] * c[k, j]
                mixed[j] = total.value
            for j in code.range(i + 1):
                total = code.cell(0.0, _WIDTH)
                for k in code.range(j + 1):
                    total.value += mixed[k] * lower[row_start(j) + k]
                result[row_start(i) + j] = total.value / (factor.root[i] * factor.root[j])
        _write(code, result, out, start, add=False)


#: Gives L_t c L_t', with L_t as in `whiten`. It is the covariance of L_t w if w has covariance c.
colour = VectorKernel("colour", "(m,t),(n,n)->(m,t)", _colour)
