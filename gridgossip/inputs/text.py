"""Files as people save them: any common encoding, any line ends, within a size limit."""

import codecs
import re
import unicodedata
from pathlib import Path

from gridgossip.errors import InputError
from gridgossip.inputs.schema import locate
from gridgossip.notices import warn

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
# From the escapes that stand for bytes which are not UTF-8.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
# Western words have no long runs of accented letters, and none of the bytes that start Japanese ones.
_OTHER_SCRIPT = re.compile("[^\0-\x7f\udca0]{4,}|[\udc81\udc83\udc8d\udc8f\udc90\udc9d]")


def read_bytes(path: str | Path) -> bytes:
    """Return a file's content, or raise `InputError` if it is missing, unreadable or too large."""
    try:
        file = locate(path)
        if file.is_dir():
            raise InputError(f"{file} is a folder. Name a file in it.")
        if not file.exists() and re.search(r"[\b\t\n\f\r]", str(path)):
            raise InputError(
                f"there is no file {str(path)!r}. "
                "In double quotes, a backslash starts an escape. Use / in paths."
            )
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


def read_text(path: str | Path, *, any_script: bool = False) -> str:
    """Return a text file's content, with every line ending in a line feed.

    A byte-order mark decides the encoding. Without one, a file is UTF-16 if it looks so, and else UTF-8,
    with Windows-1252 for the bytes that are not, which gets a warning. Text that is plainly in another
    code page is refused, unless `any_script` says that garbled letters would do no harm.
    """
    content = read_bytes(path)
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Save it as UTF-8 text.")
    text = unicodedata.normalize("NFC", text)  # so that an accented name is the same from any system
    # Some tools stack a second mark on the first, and DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    for word in () if any_script else _OTHER_SCRIPT.finditer(text):
        if word[0].translate(_WINDOWS_1252) != word[0]:
            line = text.count("\n", 0, word.start()) + 1
            raise InputError(f"{path}, line {line}: the file does not say its code page. Save it as UTF-8.")
    if guess := re.search("[\udc80-\udcff]", text):
        start = text.rfind("\n", 0, guess.start()) + 1
        line, sample = text.count("\n", 0, start) + 1, text[max(start, guess.start() - 10) : guess.end() + 10]
        sample = sample.partition("\n")[0].translate(_WINDOWS_1252)
        warn(
            f"{path} is not UTF-8, so its encoding is guessed to be Windows-1252: line {line} then has "
            f"{sample!r}. If that is wrong, save the file as UTF-8."
        )
    return text.translate(_WINDOWS_1252)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of digits and Latin letters is zero.
    head = content[:4096]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return None
