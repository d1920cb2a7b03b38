import pytest

from kronviz.errors import InputError
from kronviz.formats.text import decode

TEXT = "bus,Café €\n1,2\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32", *WIDE])
def test_every_encoding_gives_the_same_text(encoding, newline):
    assert decode(TEXT.replace("\n", newline).encode(encoding), "a.csv") == TEXT


@pytest.mark.parametrize("encoding", WIDE)
def test_either_byte_order_mark_is_dropped(encoding):
    assert decode(("\ufeff" + TEXT).encode(encoding), "a.csv") == TEXT


def test_a_stray_byte_does_not_garble_utf8():
    assert decode(TEXT.encode() + b"\xb5", "a.csv") == TEXT + "µ"


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", TEXT.encode("utf-16")[:-1]])
def test_what_is_no_text_is_refused_by_name(data):
    with pytest.raises(InputError, match=r"^a\.csv: "):
        decode(data, "a.csv")
