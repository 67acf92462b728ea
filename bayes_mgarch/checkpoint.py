"""Finished tasks on disk, so that a run resumes.

A file is named by a hash of all that decides its task: the model, the options, the seed and the
task's own data. So a folder can serve many runs, and none can read another's results by mistake.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bayes_mgarch._version import __version__
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.data.writing import write_file
from bayes_mgarch.exceptions import BayesMgarchWarning, ModelError
from bayes_mgarch.tasks import Outcome, run_tasks


class Entry:
    """The file of one task, whose value is a mapping from names to arrays.

    `settings` is plain data that holds all that decides the task, besides its `data`.
    """

    def __init__(
        self, folder: str | PathLike[str], stem: str, settings: Any, data: Returns
    ) -> None:
        folder = Path(folder).expanduser()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise ModelError(
                f"checkpoint must name a folder, and {folder} is a file or lies under one. Name a "
                "new folder, or the folder of the run that is to resume."
            ) from None
        self.folder = folder
        heading = [__version__, settings, list(map(str, data.frame.columns))]
        text = json.dumps(heading, sort_keys=True, default=str)
        digest = hashlib.sha256(text.encode() + data.values.tobytes())
        if data.regressors is not None:
            digest.update(data.regressors.to_numpy().tobytes())
        if data.ranges is not None:
            digest.update(data.ranges.tobytes())
        if data.timing is not None:
            digest.update(data.timing.links.terms.tobytes() + data.timing.paths.tobytes())
        self._path = Path(folder, f"{stem}-{digest.hexdigest()[:20]}.npz")

    def read(self) -> Outcome | None:
        """Give the finished task, or None if its file is missing or damaged."""
        try:
            with self._path.open("rb") as file:
                arrays = dict(np.load(file, allow_pickle=False))
            seed, recorded = json.loads(str(arrays.pop("record")))
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None
        categories = {kind.__name__: kind for kind in BayesMgarchWarning.__subclasses__()}
        warnings = tuple(categories.get(name, BayesMgarchWarning)(text) for name, text in recorded)
        return Outcome(seed, arrays, None, warnings)

    def write(self, outcome: Outcome) -> None:
        """Keep the task, unless it failed: the next run tries that one again."""
        if outcome.error is None:
            recorded = [(type(warning).__name__, str(warning)) for warning in outcome.warnings]
            buffer = io.BytesIO()
            np.savez(buffer, record=json.dumps([outcome.seed, recorded]), **outcome.value)
            write_file(self._path, buffer.getvalue())


def resume[K: Hashable, T](
    function: Callable[[T, int], Any],
    tasks: Mapping[K, T],
    entries: Mapping[K, Entry],
    **options: Any,
) -> dict[K, Outcome]:
    """Do what `run_tasks` does, but read and write the tasks that have `entries`."""
    stored = ((key, entry.read()) for key, entry in entries.items())
    outcomes = {key: outcome for key, outcome in stored if outcome is not None}

    def keep(key: K, outcome: Outcome) -> None:
        if key in entries:
            entries[key].write(outcome)

    left = {key: task for key, task in tasks.items() if key not in outcomes}
    advice = "With checkpoint= and a folder, a run keeps its finished tasks, and can resume."
    if entries:
        folder = next(iter(entries.values())).folder
        advice = f"It will resume from the finished tasks in {folder}, with the same checkpoint=."
    outcomes |= run_tasks(function, left, on_done=keep, how_to_resume=advice, **options)
    return {key: outcomes[key] for key in tasks}
