"""Each page gets what has changed, at its own pace."""

import asyncio

import msgspec
from msgspec.structs import replace

from neuroverdict.monitor.panels import View
from tests.monitor.made import (
    fed,
    verdict,
    window,
)


def test_a_page_gets_only_what_changed_and_a_new_run_clears_it():
    relay, seen = fed([window(0, 2), verdict()]), {}
    assert relay.changes(View(), seen)["features"]["channel"] == "E0"
    assert relay.changes(View(), seen) == {}
    relay.add(verdict(stream_time=2))
    assert list(relay.changes(View(), seen)) == ["verdict"]
    relay.add(verdict(run="another", stream_time=0.5))
    changes = relay.changes(View(), seen)
    assert changes["features"] is None
    assert [point.time for point in changes["verdict"]["courses"][0]["points"]] == [0.5]


def test_a_slow_page_skips_to_the_present_and_gets_the_last_word():
    relay = fed([verdict()])

    async def read_slowly():
        times = []
        async for event in relay.events(View()):
            (course,) = msgspec.json.decode(event.removeprefix(b"data: "))["verdict"]["courses"]
            times.append(course["latest"]["stream_time"])
            for second in range(2, 100):
                relay.add(replace(verdict(), stream_time=second))
            relay.closing = True
        return times

    assert asyncio.run(read_slowly()) == [1, 99]
