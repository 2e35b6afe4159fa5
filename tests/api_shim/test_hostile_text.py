"""What the shim reads from a stranger, before any limit applies, takes little time whatever it holds."""

from contextlib import suppress

import pytest

from api_shim.http import bodies
from api_shim.http.errors import HttpError
from sparekey.core import addresses, links
from sparekey.core.languages import Catalogues
from tests.rig.fuzzing import mutations, time_cap

PIECES = [b"a", b"a-", b"a.", b"@", b"<", b'"', b"\\", b"[", b"%", b"&", b";", b",", b" ", b"/", b"\xcc\x81"]


def as_text(read):
    return lambda data: read(data.decode(errors="replace"))


READERS = {
    "JSON": (bodies.parse_json, b'{"email": "sample@example.com", "more": [{"a": "\\u00e9"}]}'),
    "form": (bodies.parse_form, b"email=sample%40example.com&password=a+b"),
    "address": (as_text(addresses.checked), b"sample.one@xn--bcher-kva.example.com"),
    "token": (as_text(links.bare_token), b"a" * 32 + b">."),
    "redirect": (as_text(links.relative_path), b"/welcome?a=b"),
    "language": (as_text(Catalogues(None).preferred), b"de-AT,de;q=0.9,en;q=0.8"),
}


@pytest.mark.parametrize("name", READERS)
def test_mangled_input_is_read_or_refused_quickly(name):
    read, sample = READERS[name]
    for data in mutations([sample], PIECES, count=40, size=bodies.MAX_BYTES):
        with time_cap(1), suppress(HttpError, addresses.BadAddress):
            read(data)
