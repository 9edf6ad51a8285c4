from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.decode.leading_names import leading_names, name_code
from streamsketch.keys.texts import Texts

PIECES = [b"{", b'"', b" ", b"\0", b"a", b"schema", b"payload", b"x" * 20, b'{"user":']


def plain_name(message):
    inside = message[:64][5 if message[:1] == b"\0" else 0 :]
    return inside.partition(b'"')[2].partition(b'"')[0][:7]


@settings(max_examples=500, derandomize=True)
@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=6).map(b"".join), max_size=8), st.data())
def test_the_kernel_finds_what_plain_python_does(starts, data):
    # Neighbours share beginnings of every length, which the kernel skips over.
    messages = [start + data.draw(st.sampled_from(PIECES)) for start in starts for _ in "ab"][:8]
    codes = [name_code(plain_name(message)) for message in messages]
    firsts = {code: codes.index(code) for code in codes}
    enveloped = bool({name_code(b"schema"), name_code(b"payload")} & set(codes))
    texts = Texts.of([*messages, b" " * 16]).take(slice(-1))
    assert leading_names(texts) == (firsts, enveloped)
