"""Writing results so that a crash leaves no half-written file, and no file of the user's is lost.

A folder keeps a record of the files that we wrote in it, each with a hash of its content. Only a file that
is in the record, and still as we wrote it, is ours to replace or delete.
"""

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from gridgossip.charts import CHART_NAME
from gridgossip.errors import InputError
from gridgossip.notices import logger

FORMAT = 1
RECORD = ".gridgossip.json"
FORMATS = ("png", "svg", "pdf")
REPORT, CAPTIONS = "report.html", "figures/captions.json"

_FIGURE = re.compile(rf"figures/{CHART_NAME.pattern}\.(?:{'|'.join(FORMATS)})")
_ANY_CONTENT = ""
_BESIDE = {
    "result.json": ("trace.csv", "agent_errors.csv", "messages.csv", "pictures.json"),
    "sweep.json": ("summary.csv", "sources.json", "weak_points.csv"),
    "margin.json": ("margin.csv",),
    "comparison.json": ("comparison.csv", "comparison.md", "comparison.tex"),
}
"""What a folder that has no record is taken to hold, by the file that marks it."""


def check_folder(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Refuse a folder that cannot take these files. Call it before a long run, too."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"cannot save in {folder}: {error.strerror}. Choose another folder.") from None
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot save in {folder}: {nearest} is not a writable folder. Choose another.")
    if not overwrite and (taken := [name for name in names if os.path.lexists(folder / name)]):
        raise InputError(
            f"{folder} already holds {taken[-1]}. Choose another folder, or replace its results "
            "with --force (in Python, overwrite=True)."
        )


def foreign(folder: Path, names: Iterable[str]) -> list[str]:
    """Those of these names that are taken by a file which we never wrote."""
    record = written(folder)
    return [name for name in names if name not in record and os.path.lexists(folder / name)]


def figure_files(folder: Path) -> list[str]:
    """The figures that an earlier report left in a folder."""
    return list(filter(_FIGURE.fullmatch, written(folder)))


def written(folder: Path) -> dict[str, str]:
    """The name and the hash of each file that we wrote in a folder."""
    try:
        return dict(json.loads((folder / RECORD).read_bytes())["files"])
    except (OSError, ValueError, LookupError, TypeError):
        return dict.fromkeys(_recognised(folder), _ANY_CONTENT)


@contextmanager
def write_folder(folder: Path, names: Sequence[str], forced: Collection[str] = ()) -> Iterator[Path]:
    """Yield a place to write some of the files `names`, and move them into `folder` once all are whole.

    Our older files of those names go, so that two runs never mix. The last name marks a complete set.
    A file that the user made or has changed stays, unless it is among the `forced`.
    """
    check_folder(folder, names, overwrite=True)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".saving-", dir=folder) as temporary:
            yield Path(temporary)
            _move_in(Path(temporary), folder, names, forced)
    except OSError as error:
        raise InputError(
            f"cannot save in {folder}: {error.strerror}. Make room, or choose another folder."
        ) from None


def _move_in(staging: Path, folder: Path, names: Sequence[str], forced: Collection[str]) -> None:
    record, free = written(folder), []
    for name in names:
        file = folder / name
        if name in forced or not os.path.lexists(file):
            free.append(name)
        elif name not in record:
            if (staging / name).exists():
                raise InputError(f"{file} is in the way, and gridgossip did not write it. Move it.")
        elif record[name] == _ANY_CONTENT or record[name] == _hash(file):
            free.append(name)
        else:
            logger.warning(f"{file} was changed by hand, so it stays as it is. Move it to get a new one.")
    new = {name: _hash(staging / name) for name in free if (staging / name).exists()}
    for name in new:
        with (staging / name).open("r+b") as stream:
            os.fsync(stream.fileno())
    # Whichever of the old and the new files a crash leaves, they are ours.
    _keep_record(record | dict.fromkeys(new, _ANY_CONTENT), staging, folder)
    for name in reversed(free):
        (folder / name).unlink(missing_ok=True)
        record.pop(name, None)
    for name in new:
        (folder / name).parent.mkdir(exist_ok=True)
        (staging / name).replace(folder / name)
    _keep_record(record | new, staging, folder)


def _keep_record(files: dict[str, str], staging: Path, folder: Path) -> None:
    text = json.dumps({"format": FORMAT, "files": dict(sorted(files.items()))}, indent=1)
    (staging / RECORD).write_text(text + "\n", encoding="utf-8")
    (staging / RECORD).replace(folder / RECORD)


def _hash(file: Path) -> str:
    """Blind to the line ends, which git may change."""
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        for block in iter(partial(stream.read, 2**20), b""):
            digest.update(block.replace(b"\r", b""))
    return digest.hexdigest()


def _recognised(folder: Path) -> Iterator[str]:
    """Our files in a folder that has no record: one from release 0.1, or a copy without its hidden files."""
    for marker, names in _BESIDE.items():
        if (folder / marker).exists():
            yield from (name for name in (marker, *names) if (folder / name).exists())
    with suppress(OSError):
        if "· gridgossip</title>".encode() in (folder / REPORT).read_bytes():
            yield REPORT
    with suppress(OSError, ValueError, TypeError):
        captions = list(json.loads((folder / CAPTIONS).read_bytes()))
        yield CAPTIONS
        for kind in FORMATS:
            # A report draws all of its figures in a format, or none.
            files = [f"figures/{name}.{kind}" for name in captions]
            with suppress(OSError):
                if all(b"Matplotlib" in (folder / file).read_bytes() for file in files):
                    yield from files
