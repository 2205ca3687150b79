"""Text files, whatever saved them."""

import codecs

import pytest

from gridgossip.errors import InputError
from gridgossip.inputs.schema import FileText
from gridgossip.inputs.text import MAX_FILE_BYTES, read_text

TEXT = "name;cost\nSüd;5 €\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "a.txt").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(FileText("a.txt", tmp_path)) == TEXT


def test_utf8_with_a_stray_windows_byte(tmp_path):
    (tmp_path / "a.txt").write_bytes("Süd Север ".encode() + "Noë".encode("cp1252"))
    assert read_text(tmp_path / "a.txt") == "Süd Север Noë"


@pytest.mark.parametrize(("name", "encoding"), [("Север", "cp1251"), ("北京电厂", "gbk"), ("キタ", "cp932")])
def test_other_code_pages_are_not_guessed(tmp_path, name, encoding):
    (tmp_path / "a.txt").write_bytes(f"name\n{name},5".encode(encoding))
    with pytest.raises(InputError, match="line 2: the file does not say its code page"):
        read_text(tmp_path / "a.txt")
    assert read_text(tmp_path / "a.txt", any_script=True).endswith(",5")


@pytest.mark.parametrize("content", [b"PK\3\4\0\0\x08\0binary", codecs.BOM_UTF8 + b"\xff", b"\xff\xfea\0b"])
def test_binary_and_damaged_files(tmp_path, content):
    (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("", "is a folder"), ("gone", "no file"), ("a\0", "no file"), ("a" * 300, "cannot read")],
)
def test_paths_that_are_no_file(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)


def test_size_is_limited(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit is 128 MiB"):
        read_text(tmp_path / "big")
