"""Finished stages, kept on disk until the library is whole."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from feemg.conductors.problem import Solved
from feemg.io import hdf5
from feemg.library.field_files import read_fields, write_fields
from feemg.scenario.conductor import Conductivity
from feemg.support.errors import InputError
from feemg.support.outputs import working_file


class Checkpoints:
    """Checkpoints keep finished stages in a folder, if there is one. Any distinct text may name a stage."""

    def __init__(self, folder: Path | None, digest: str, conductivity: Conductivity) -> None:
        self._folder, self._digest, self._conductivity = folder, digest, conductivity

    def _path(self, stage: str) -> Path:
        assert self._folder is not None
        return self._folder / f"{self._digest}-{hashlib.sha256(stage.encode()).hexdigest()[:8]}.stage"

    def finished(self, stages: list[str]) -> dict[int, Solved]:
        found = {}
        for number, stage in enumerate(stages if self._folder else ()):
            with suppress(InputError), hdf5.opened(self._path(stage), "library") as file:
                found[number] = (
                    read_fields(file["muscles"], self._conductivity),
                    json.loads(hdf5.get_text(file, "facts")),
                )
        return found

    def keep(self, stage: str, solved: Solved) -> None:
        if self._folder:
            with working_file(self._path(stage)) as draft, hdf5.create(draft, "library", "") as file:
                hdf5.put_texts(file, facts=json.dumps(solved[1]))
                write_fields(solved[0], file.create_group("muscles"))
