import codecs

import pytest

from parladdr.errors import InputError
from parladdr.text import read_text

TEXT = "# é µm\n\nn = 4\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "latin-1"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF8 * 2, "utf-8"),
        (codecs.BOM_UTF8, "latin-1"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (codecs.BOM_UTF32_BE, "utf-32-be"),
    ],
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, mark, encoding, newline):
    (tmp_path / "f").write_bytes(mark + TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


def test_an_empty_file_is_empty_text(tmp_path):
    (tmp_path / "f").touch()
    assert read_text(str(tmp_path / "f")) == ""


def test_unreadable_files_are_named(tmp_path):
    (tmp_path / "cut").write_bytes(TEXT.encode("utf-16")[:-1])
    (tmp_path / "folder").mkdir()
    for name in ("cut", "folder", "absent"):
        with pytest.raises(InputError, match=f"{name}: "):
            read_text(tmp_path / name)
