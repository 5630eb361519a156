import pytest

from fem_ecology.errors import InputError
from fem_ecology.text import csv_cell, read_text

TEXT = "site = Évora\nr = 0.5\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "a.txt").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a.txt") == TEXT


def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path):
    (tmp_path / "lake.csv").write_bytes(b"PK\x03\x04\x14\x00\x06\x08" * 20)
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "lake.csv")
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "lake.csv", max_bytes=100)
    with pytest.raises(InputError, match="Did you mean 'lake.csv'"):
        read_text(tmp_path / "Lakes.csv")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)


def test_a_formula_is_disarmed_and_a_number_is_not():
    assert [csv_cell(text) for text in ("=1+1", " @a", "-x", "+x")] == ["'=1+1", "' @a", "'-x", "'+x"]
    assert [csv_cell(text) for text in ("-1.5e-3", "u", "a=b")] == ["-1.5e-3", "u", "a=b"]
