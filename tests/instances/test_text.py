import pytest

from overhaul.errors import InputError
from overhaul.instances import text
from overhaul.instances.text import decode, read_text

SAMPLE = "name;flow\nTromsø Süd;1\nÅna;2\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_and_without_a_mark(mark, encoding):
    assert decode((mark + SAMPLE.replace("\n", "\r\n")).encode(encoding), "f") == SAMPLE


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1", "mac-roman", "cp850"])
def test_western_code_pages(encoding):
    assert decode(SAMPLE.encode(encoding), "f") == SAMPLE


def test_a_named_encoding_is_used_and_checked():
    assert decode("Łódź".encode("cp1250"), "f", "cp1250") == "Łódź"
    with pytest.raises(InputError, match="unknown encoding 'runic'"):
        decode(b"a", "f", "runic")
    with pytest.raises(InputError, match="is not utf-8 text"):
        decode(b"\xf8", "f", "utf-8")


def test_what_is_no_text_file_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "f"
    with pytest.raises(InputError, match="no such file"):
        read_text(path)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    path.write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="binary data"):
        read_text(path)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(path)


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Łódź", "cp1250"),
        ("Саяно", "cp1251"),
        ("三峡", "gbk"),
        ("黒部", "shift_jis"),
        ("Καστράκι", "cp1253"),
    ],
)
def test_other_code_pages_are_not_guessed(name, page):
    with pytest.raises(InputError, match=r"line 2: .*`encoding`"):
        decode(f"name;flow\n{name};1\n".encode(page), "f")


def test_utf8_with_a_stray_byte_is_refused():
    with pytest.raises(InputError, match="line 4: is UTF-8 but for the byte 0xe9"):
        decode(SAMPLE.encode() + b"Caf\xe9;3\n", "f")
