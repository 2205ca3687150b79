"""Files as people save them: any common encoding, any line ends, within a size limit."""

import codecs
from pathlib import Path

from gridgossip.errors import InputError
from gridgossip.inputs.schema import locate

MAX_FILE_BYTES = 128 * 2**20
"""Over five times MATPOWER's largest case, which has 82,000 buses."""

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: str | Path) -> bytes:
    """Return a file's content, or raise `InputError` if it is missing, unreadable or too large."""
    try:
        file = locate(path)
        if file.is_dir():
            raise InputError(f"{file} is a folder. Name a file in it.")
        if not file.exists():
            raise InputError(f"there is no file {file.absolute()}. Check the name and the folder.")
        if not file.is_file():
            raise InputError(f"{file} is a device or a pipe. Save the data in a file and name that.")
        if (size := file.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"{file} holds {size / 2**20:,.0f} MiB, and the limit is {MAX_FILE_BYTES // 2**20} MiB. "
                "Check that it is the right file, or cut it down."
            )
        return file.read_bytes()
    except (OSError, RuntimeError) as error:  # RuntimeError: `~name` is nobody's home
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path!s:.200}: {cause}. Check the path and its permissions.") from None


def read_text(path: str | Path) -> str:
    """Return a text file's content, with every line ending in a line feed.

    A byte-order mark decides the encoding. Without one, a file is UTF-16 if it looks so, else UTF-8
    if it is valid as such, else Windows-1252.
    """
    text = _decode(read_bytes(path))
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Save it as UTF-8 text.")
    # Some tools stack a second mark on the first, and DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str | None:
    for encoding in _likely_encodings(content):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _likely_encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return (encoding,)
    # In UTF-16, every other byte of digits and Latin letters is zero.
    head = content[:4096]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return (encoding,)
    # Latin-1 covers the five bytes that Windows-1252 leaves undefined.
    return ("utf-8", "cp1252", "latin-1")
