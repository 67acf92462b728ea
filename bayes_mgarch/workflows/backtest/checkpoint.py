"""Finished windows on disk, so that a run resumes.

A file is named by a hash of all that decides its window: the model, the options, the seed and the
window's own data. So a folder can serve many runs, and none can read another's results by mistake.
"""

import hashlib
import json
import zipfile
from os import PathLike
from pathlib import Path

import numpy as np

from bayes_mgarch._version import __version__
from bayes_mgarch.data.writing import replacing
from bayes_mgarch.exceptions import BayesMgarchWarning
from bayes_mgarch.spec import as_text
from bayes_mgarch.workflows.backtest.window import Scorer, Window
from bayes_mgarch.workflows.tasks import Outcome


class Checkpoint:
    """A folder of finished windows.

    If `seed` is None, the windows of any earlier run without a seed are reused.
    """

    def __init__(self, folder: str | PathLike[str], scorer: Scorer, seed: int | None) -> None:
        fitter = scorer.fitter
        self._folder = Path(folder)
        self._folder.mkdir(parents=True, exist_ok=True)
        options = {name: value for name, value in fitter.options.items() if name != "cores"}
        settings = [as_text(fitter.model), fitter.method, options, scorer.levels, scorer.weights]
        self._text = json.dumps([__version__, *settings, seed], sort_keys=True, default=str)

    def _path(self, position: int, window: Window) -> Path:
        data = window.data
        heading = [self._text, window.n_fitted, list(map(str, data.frame.columns))]
        digest = hashlib.sha256(json.dumps(heading).encode() + data.values.tobytes())
        if data.regressors is not None:
            digest.update(data.regressors.to_numpy().tobytes())
        return self._folder / f"window-{position:06d}-{digest.hexdigest()[:20]}.npz"

    def read(self, position: int, window: Window) -> Outcome | None:
        """Give a finished window, or None if its file is missing or damaged."""
        try:
            with self._path(position, window).open("rb") as file:
                scores = dict(np.load(file, allow_pickle=False))
            seed, recorded = json.loads(str(scores.pop("record")))
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None
        categories = {kind.__name__: kind for kind in BayesMgarchWarning.__subclasses__()}
        warnings = tuple(categories.get(name, BayesMgarchWarning)(text) for name, text in recorded)
        return Outcome(seed, scores, None, warnings)

    def write(self, position: int, window: Window, outcome: Outcome) -> None:
        """Keep a window, unless it failed: the next run tries that one again."""
        if outcome.error is None:
            recorded = [(type(warning).__name__, str(warning)) for warning in outcome.warnings]
            with replacing(self._path(position, window)) as path, path.open("wb") as file:
                np.savez(file, record=json.dumps([outcome.seed, recorded]), **outcome.value)
