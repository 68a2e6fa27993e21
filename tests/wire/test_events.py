import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.wire.events import Events, TooLong

LINES = st.lists(
    st.text(st.characters(codec="utf-8", exclude_characters="\r\n")), min_size=1, max_size=3
)


@given(st.lists(LINES, max_size=4), st.sampled_from(["\n", "\r\n", "\r"]), st.booleans(), st.data())
def test_events_do_not_depend_on_line_ends_or_on_where_the_stream_is_cut(events, end, mark, data):
    blocks = (
        "".join(f"data: {line}{end}: comment{end}" for line in lines) + end for lines in events
    )
    stream = ("\ufeff" * mark + "".join(blocks) + "data: never ended").encode()
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=8)))
    reader = Events()
    chunks = (stream[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True))
    found = [event for chunk in chunks for event in reader.feed(chunk)]
    assert found == [(b"message", "\n".join(lines).encode()) for lines in events]


def test_a_stream_is_taken_up_after_its_last_whole_event():
    reader = Events()
    assert reader.feed(b"event: endpoint\nid: 1\nretry: 250\ndata:/a\n\nid: 2\ndata: b") == [
        (b"endpoint", b"/a")
    ]
    assert (reader.last_id, reader.retry) == (b"1", 0.25)


@pytest.mark.parametrize("piece", [b"x" * 40, b"data: " + b"x" * 30 + b"\n"])
def test_an_event_past_the_limit_is_refused_before_it_ends(piece):
    reader = Events(limit=100)
    with pytest.raises(TooLong):
        for _ in range(5):
            reader.feed(piece)
