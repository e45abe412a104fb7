"""Spread frames over workers, keep finished pieces on disk, and go on until the rule is met."""

import hashlib
import io
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import joblib
import numpy as np
from tqdm import tqdm

from .._checks import Array
from .._files import write_atomically
from .fingerprint import fingerprint, library_fingerprint
from .scoring import Job
from .stopping import Rule

PIECE = 20  # frames in one task, and in one saved file
Piece = tuple[int, int, int]  # job, first frame, number of frames


class Store:
    """Finished pieces, filed by the fingerprint of their job. Each file ends in a checksum."""

    def __init__(self, folder: Path | None, jobs: list[Job]) -> None:
        try:
            self._folders = [] if folder is None else [folder / fingerprint(job) for job in jobs]
        except (TypeError, pickle.PicklingError) as error:
            raise TypeError(f"cache needs estimators that can be pickled: {error}") from error

    def _path(self, piece: Piece) -> Path:
        return self._folders[piece[0]] / f"{piece[1]}+{piece[2]}.scores"

    def _checksum(self, piece: Piece, content: bytes) -> bytes:
        path = self._path(piece)
        return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + content).digest()

    def load(self, piece: Piece) -> Array | None:
        if not self._folders or not self._path(piece).is_file():
            return None
        saved = self._path(piece).read_bytes()
        whole = saved[-32:] == self._checksum(piece, saved[:-32])
        return np.load(io.BytesIO(saved[:-32])) if whole else None

    def save(self, piece: Piece, scores: Array) -> None:
        if self._folders:
            file = io.BytesIO()
            np.save(file, scores)
            content = file.getvalue()
            write_atomically(self._path(piece), content + self._checksum(piece, content))


@contextmanager
def _pool(workers: int, scheduler: str | None) -> Iterator[joblib.Parallel]:
    options = {"return_as": "generator_unordered", "batch_size": 1}
    if scheduler is None:
        yield joblib.Parallel(workers, **options)
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("scheduler needs Dask: install this package's [dask] extra") from error
    with Client(scheduler) as client, joblib.parallel_config("dask", client=client):
        yield joblib.Parallel(-1, **options)


def _work(job: Job, piece: Piece, library: str) -> tuple[Piece, Array]:
    return piece, job.scores(piece[1], piece[2], library)


def run(
    jobs: list[Job],
    rule: Rule,
    workers: int,
    scheduler: str | None,
    cache: Path | None,
    progress: bool | str,
) -> list[tuple[Array, str]]:
    """Each job's scores, and why it stopped.

    Work goes in rounds, and the rule is consulted only between them. So the numbers depend
    neither on the order in which pieces finish, nor on which ones were already saved.
    """
    store, library = Store(cache, jobs), library_fingerprint()
    scores: list[list[Array]] = [[] for _ in jobs]
    have, want, reasons = [0] * len(jobs), [rule.frames] * len(jobs), [""] * len(jobs)
    bar = tqdm(
        desc=progress if isinstance(progress, str) else None,
        total=0,
        unit=" frames",
        disable=not progress,
        mininterval=1,
        smoothing=0.02,
    )
    with bar, _pool(workers, scheduler) as parallel:
        while have != want:
            pieces = [
                (j, first, min(PIECE, want[j] - first))
                for j in range(len(jobs))
                for first in range(have[j], want[j], PIECE)
            ]
            done = {piece: saved for piece in pieces if (saved := store.load(piece)) is not None}
            bar.total += sum(piece[2] for piece in pieces if piece not in done)
            missing = sorted(set(pieces) - set(done), key=lambda piece: piece[1::-1])
            tasks = [joblib.delayed(_work)(jobs[piece[0]], piece, library) for piece in missing]
            for piece, result in parallel(tasks) if tasks else ():
                store.save(piece, result)
                done[piece] = result
                bar.update(piece[2])
            for piece in pieces:
                scores[piece[0]].append(done[piece])
            have = want.copy()
            for j in range(len(jobs)):
                want[j], reasons[j] = rule.decide(np.concatenate(scores[j]))
    return [(np.concatenate(parts), reason) for parts, reason in zip(scores, reasons, strict=True)]
