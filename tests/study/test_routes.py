"""The guards of the study's own server, and what a blind study lets through."""

import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from neuroverdict.recording.stored_run import read_stored_run
from tests.monitor.pages import url_from
from tests.study.lab import outcomes
from tests.support import started

STUDY = """name = "Blind"
source = "sim:comet"
blind = {}
[options]
speed = 4
[[block]]
task = "rest"
seconds = 600
model = "alpha-t4"
"""


class Client:
    def __init__(self, url):
        self.host, self.path = urlsplit(url)[1:3]

    def ask(self, path, body=None, **headers):
        connection = HTTPConnection(self.host, timeout=90)
        connection.request("POST" if body else "GET", path, body, headers | {"Connection": "close"})
        return connection.getresponse()

    def status(self, path, body=None, **headers):
        with self.ask(path, body, **headers) as response:
            return response.status

    def act(self, **action):
        return self.status(f"{self.path}act", json.dumps(action), Origin=f"http://{self.host}")

    def states(self):
        """The page's state after each event."""
        state = {}
        with self.ask(f"{self.path}events") as response:
            for line in response:
                if line.startswith(b"data: "):
                    yield (state := state | json.loads(line[6:]))


def test_every_route_needs_the_token_and_an_action_needs_the_origin_too(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.format("true"))
    (tmp_path / "derivatives/reports/sub-01").mkdir(parents=True)
    for name in ("sub-01_report.html", "sub-01_blind.html"):
        (tmp_path / "derivatives/reports/sub-01" / name).write_text("a page")
    with started("study", tmp_path) as study:
        client = Client(url_from(study.stdout))
        own, enter = f"http://{client.host}", '{"do": "enter", "text": "01"}'
        for start in ("/", "/wrong/", f"{client.path[:-2]}/"):
            for route in ("", "events", "reports/sub-01/sub-01_blind.html"):
                assert client.status(start + route) == 403
            assert client.status(f"{start}act", enter, Origin=own) == 403
        act = f"{client.path}act"
        assert client.status(act, enter) == 403
        for origin in ("null", "http://127.0.0.1:1", "http://example.invalid"):
            assert client.status(act, enter, Origin=origin) == 403
        assert client.status(client.path, Host="example.invalid") == 403
        assert client.act(do="skip", text="rest") == 400, "no refused request entered anyone"
        assert client.status(act, "{", Origin=own) == 400
        assert client.status(act, enter, Origin=own) == 204
        for refused in ({"do": "stop"}, {"do": "skip", "text": "x"}, {"do": "bad", "text": "x"}):
            assert client.act(**refused) == 400
        assert client.act(do="skip", text="rest") == 204
        assert next(client.states())["visits"][0]["states"] == ["skipped"]
        # A report from before the study became blind stays out of reach.
        names = "sub-01/sub-01_blind.html", "sub-01/sub-01_report.html", "../../study.toml"
        assert [client.status(f"{client.path}reports/{name}") for name in names] == [200, 404, 404]


@pytest.mark.slow
@pytest.mark.parametrize("blind", [True, False])
def test_verdicts_reach_the_page_unless_the_study_is_blind(tmp_path, blind):
    (tmp_path / "study.toml").write_text(STUDY.format(str(blind).lower()))
    seen = []
    with started("study", tmp_path) as study:
        client = Client(url_from(study.stdout))
        states = client.states()

        def until(condition):
            for state in states:
                seen.append(json.dumps(state | {"features": None, "epoch": None}))
                if condition(state):
                    return

        assert client.act(do="enter", text="01") == 204
        until(lambda _: client.act(do="start", text="rest") == 204)
        until(lambda state: (s := state["status"]) and s["recording"] and s["stream_time"] > 12)
        assert client.act(do="finish") == 400
        assert client.act(do="stop") == 204
        until(lambda state: state["study"]["visit"]["report"])
        with client.ask(
            f"{client.path}reports/{json.loads(seen[-1])['visits'][0]['report']}"
        ) as page:
            report = page.read().decode()
        states.close()
    assert outcomes(tmp_path, "01") == [("rest", 1, "stopped")]
    assert list(read_stored_run(next(tmp_path.rglob("*.xdf"))).verdicts())[-1]["label"]
    for text in ("".join(seen), report):
        assert ("score" in text.replace("scored", "")) is not blind
        assert ("alpha-t4" in text) is not blind
