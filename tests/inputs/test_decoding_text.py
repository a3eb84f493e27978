import codecs
import gzip

import pytest

from evodiv.errors import InputError
from evodiv.inputs.text import MAX_FILE_BYTES, read_text, stream_lines

TEXT = "# Müller’s run\nbeta = 45\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "config.toml"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF8 * 2, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_encodings_and_line_ends_give_the_same_text(path, mark, encoding, line_end):
    path.write_bytes(mark + TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path) == TEXT
    assert "".join(stream_lines(path, 1000)) == TEXT


def test_a_code_page_is_read_and_the_guess_is_announced(path):
    path.write_bytes(f"seed = 1\n{TEXT}".encode("cp1252"))
    with pytest.warns(UnicodeWarning, match="line 2, is not UTF-8.*Windows-1252"):
        assert read_text(path) == f"seed = 1\n{TEXT}"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04\x14\x00", "spreadsheet workbook"),
        (gzip.compress(b"1,2", mtime=0), "compressed"),
        (bytes(100), "binary data"),
        (TEXT.encode("utf-16")[:-1], "starts as UTF-16 but is damaged"),
    ],
)
def test_other_formats_are_named(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(path)


def test_missing_files_and_folders_are_named(path):
    with pytest.raises(InputError, match="config.toml does not exist"):
        read_text(path)
    with pytest.raises(InputError, match="is a folder"):
        read_text(path.parent)


def test_an_oversized_file_is_refused_unread(path):
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_text(path)
