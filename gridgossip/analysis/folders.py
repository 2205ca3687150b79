"""Writing results so that a crash leaves no half-written file, and nothing is overwritten unasked."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from gridgossip.errors import InputError


def check_folder(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Refuse a folder that cannot take these files. Call it before a long run, too."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"cannot save in {folder}: {error.strerror}. Choose another folder.") from None
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot save in {folder}: {nearest} is not a writable folder. Choose another.")
    if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {taken[-1]}. Choose another folder, or replace its results "
            "with --force (in Python, overwrite=True)."
        )


@contextmanager
def write_folder(folder: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Yield a place to write some of the files `names`, and move them into `folder` once all are whole.

    Older files of those names go, so that two runs never mix. The last name marks a complete set.
    """
    check_folder(folder, names, overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".saving-", dir=folder) as temporary:
            staging = Path(temporary)
            yield staging
            for file in filter(Path.is_file, staging.rglob("*")):
                with file.open("r+b") as written:
                    os.fsync(written.fileno())
            check_folder(folder, names, overwrite)
            for name in reversed(names):
                (folder / name).unlink(missing_ok=True)
            for name in names:
                if (staging / name).exists():
                    (folder / name).parent.mkdir(exist_ok=True)
                    (staging / name).replace(folder / name)
    except OSError as error:
        raise InputError(
            f"cannot save in {folder}: {error.strerror}. Make room, or choose another folder."
        ) from None
