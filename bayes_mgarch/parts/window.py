"""A state that holds a value from each of many past dates.

A window is an array of lags by series, newest first, after any axes of paths and draws. On NumPy
arrays, shifting it would copy every lag of every path on each date. So `pushed` gives a `Window`,
which keeps the older values once for all the paths, and appends the new ones to a buffer.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.parts.arrays import NUMPY, Array, Values


@dataclass
class _Buffer:
    """Values with the date as their first axis. Only the first `used` have been written."""

    values: np.ndarray
    used: int


@dataclass(frozen=True)
class Window:
    """The first `stop` dates of a `buffer`, which came after the `older` ones, lags first."""

    older: np.ndarray
    buffer: _Buffer
    stop: int

    @classmethod
    def of(cls, past: Any) -> "Window":
        """Give a window as it is, or an array as a window."""
        if isinstance(past, Window):
            return past
        shared = tuple(slice(None) if stride else slice(1) for stride in past.strides[:-2])
        older = np.moveaxis(past[shared], -2, 0)
        return cls(older, _Buffer(np.empty((0, *older.shape[1:])), 0), 0)

    @property
    def blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """The recent values and then the older ones, each newest first along the first axis."""
        length = len(self.older)
        recent = self.buffer.values[max(self.stop - length, 0) : self.stop]
        return recent[::-1], self.older[: length - len(recent)]

    def pushed(self, value: np.ndarray) -> "Window":
        """Give the next date's window. This one stays as it is."""
        buffer = self.buffer
        stop = self.stop
        shape = np.broadcast_shapes(buffer.values.shape[1:], value.shape)
        if shape != buffer.values.shape[1:] or not stop == buffer.used < len(buffer.values):
            kept = self.blocks[0][::-1]
            stop = len(kept)
            buffer = _Buffer(np.empty((2 * stop + 8, *shape)), stop)
            buffer.values[:stop] = _widened(kept, len(shape))
        buffer.values[stop] = value
        buffer.used = stop + 1
        return Window(self.older, buffer, stop + 1)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        shape = self.buffer.values.shape[1:]
        whole = [np.broadcast_to(_widened(x, len(shape)), (len(x), *shape)) for x in self.blocks]
        return np.moveaxis(np.concatenate(whole, dtype=dtype), 0, -2)


def _widened(block: np.ndarray, ndim: int) -> np.ndarray:
    """Give each date of a block `ndim` axes."""
    return np.expand_dims(block, tuple(range(1, ndim + 2 - block.ndim)))


def filled(p: Values, value: Array, length: int) -> Array:
    """Give the window in which every date has this value."""
    return value[..., None, :] * np.ones((length, 1))


def pushed(p: Values, past: Any, value: Array) -> Any:
    """Add a date's value, and drop the oldest."""
    if p.xp is NUMPY:
        return Window.of(past).pushed(value)
    return p.xp.concatenate([value[None], past[:-1]])


def oldest(past: Any) -> Array:
    """Give the value that the next date drops."""
    if not isinstance(past, Window):
        return past[..., -1, :]
    recent, older = past.blocks
    return older[-1] if len(older) else recent[-1]


def weighted(p: Values, past: Any, name: str) -> Array:
    """Sum a window with the weights ``p[name]``, which are series by lags."""
    if p.xp is not NUMPY:
        return (past * p[name].T).sum(axis=0)
    if name not in p.cache:
        p.cache[name] = np.ascontiguousarray(np.moveaxis(p[name], -1, 0))
    recent, older = Window.of(past).blocks
    newest, rest = np.split(p.cache[name], [len(recent)])
    return np.einsum("k...,k...->...", recent, newest) + np.einsum("k...,k...->...", older, rest)
