"""The page in real headless Chromium."""

import re

import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.acquisition.simulator import simulate_cohort
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.api.cohorts import train
from neuroverdict.inference.messages import ChoiceResult, Epoch, MemberVerdict, Status, Trial
from neuroverdict.monitor.relay import Relay
from neuroverdict.monitor.server import serving
from tests.live_support import unique_name
from tests.monitor.made import choices, evidence, fed, messages_of, raw_of, verdict, watched
from tests.monitor.pages import IMAGE, SCRIPT, shows, url_from
from tests.support import cli, free_port, json_lines, started, wait_until

PLOTS = ("course", "head", "traces", "erp", "spectrum", "stockwell", "wavelet")
# Grids and labels are grey, so a vivid or white pixel amid a plot is data.
INKED = """canvas => {
  if (!canvas.checkVisibility()) return 0;
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(width / 4, 24, width / 2, height - 48);
  let count = 0;
  for (let i = 0; i < data.length; i += 4) {
    const [least, , most] = data.slice(i, i + 3).sort();
    count += data[i + 3] > 128 && (most - least > 80 || least > 250);
  }
  return count;
}"""
# The first and last row of pixels with the red of a bad channel, and the plot's height.
RED_ROWS = """canvas => {
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(width / 2, 0, 100, height);
  const rows = [];
  for (let i = 0; i < data.length; i += 4) {
    if (data[i + 3] > 128 && data[i] > data[i + 1] + 80) rows.push(Math.floor(i / 400));
  }
  return [rows[0], rows.at(-1), height];
}"""


@pytest.fixture(scope="module")
def meg():
    return messages_of("sim:magnes", options=SourceOptions(speed=None, duration=3))


def inked(page, name):
    return page.locator(f"#{name}").evaluate(INKED)


def await_data(page, *names):
    for name in names:
        # Looking is costly, so the page gets time to draw in between.
        wait_until(lambda name=name: inked(page, name) > 40 or page.wait_for_timeout(200))


@pytest.mark.slow
def test_a_replay_from_waiting_to_its_final_verdict(page, tmp_path):
    cohort = simulate_cohort("riemann", tmp_path, subjects=12, seconds=12, effect=2)
    train(cohort, "riemann", cache=False).save(tmp_path / "model.nvm")
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    replay = ("run", tmp_path / "sim-001_raw.fif", "--publish", endpoint, "--json")
    with started("monitor", endpoint, "--port", 0) as monitor:
        page.goto(url_from(monitor.stdout))
        shows(page, state="Waiting for a run", verdict="No run yet")
        assert [inked(page, name) for name in PLOTS] == [0] * len(PLOTS)
        page.locator("#verdict").evaluate("""node => {
          window.said = new Set();
          const note = () => said.add(node.querySelector(".measure")?.textContent ?? "");
          new MutationObserver(note).observe(node, { childList: true });
        }""")

        done = cli(*replay, "--model", tmp_path / "model.nvm", "--speed", 3)
        verdicts = json_lines(done.stdout, "verdict")
        last, sent = verdicts[-1], {f"P(patient) = {v['probability']:.3f}" for v in verdicts}
        shows(page, state="Run ended", verdict="Final verdict", notice="For research only")
        shows(page, evidence=f"{last['evidence']['accepted']} windows accepted")
        said = set(page.evaluate("[...said]")) - {""}
        assert len(said) > 1
        assert said <= sent
        expect(page.locator("#simulated")).to_be_visible()

        page.reload()
        shows(page, verdict=f"P(patient) = {last['probability']:.3f}")
        await_data(page, *(name for name in PLOTS if name != "erp"))

        cli(*replay, "--duration", 2, "--speed", "max")
        shows(page, verdict="no model", cause="after 2 s")
        wait_until(lambda: inked(page, "course") == 0)


@pytest.mark.slow
def test_a_live_stream_with_hostile_names_stalls_resumes_and_ends(page):
    pylsl, name = load_pylsl(local=True), unique_name()
    info = pylsl.StreamInfo(name, "EEG", 3, 128.0, "float32", name)
    info.set_channel_labels(["Cz", "Pz", SCRIPT])
    info.set_channel_types("EEG")
    info.set_channel_units("microvolts")
    outlet, cues = pylsl.StreamOutlet(info), marker_outlet(f"{name}-cues", local=True)
    data = 8 * np.random.default_rng(0).standard_normal((12 * 128, 3))
    data[:, 1] = 0

    def push(first, stop):
        index = np.arange(first * 128, stop * 128)
        outlet.push_chunk(data[index], (start + index / 128).tolist())

    source = (f"lsl:{name}", "--markers", f"lsl:{name}-cues", "--duration", 11, "--timeout", 300)
    source += ("--types", f"{SCRIPT}=eeg")
    with started("run", *source, "--monitor", "--publish", "tcp://127.0.0.1:*") as run:
        url = url_from(run.stderr)
        assert outlet.wait_for_consumers(90)
        assert cues.wait_for_consumers(90)
        start = pylsl.local_clock() - 6
        for second, label in enumerate([SCRIPT, IMAGE, SCRIPT, IMAGE], 1):
            cues.push_sample([label], start + second)
        push(0, 6)
        # The page opens only once the run is under way, and has fallen still.
        next(line for line in run.stdout if line.startswith("STALLED") and ", 6 s" in line)
        page.goto(url)
        shows(page, state="Stalled", verdict="no model", stream="Signal6 s")
        assert page.title().startswith("Stalled")
        shows(page, markers=f"{SCRIPT} (n = 2)", head_list="flat: Pz", channel=SCRIPT)
        shows(page, markers=IMAGE, head_list=f"No position: ●{SCRIPT}")
        shows(page, evidence="flat Pz")
        expect(page.locator("#simulated")).to_be_hidden()
        await_data(page, "head", "traces", "spectrum", "stockwell", "wavelet")
        page.select_option("#channel", SCRIPT)
        shows(page, stockwell_note=f"{SCRIPT}, dB re 1 µV²", wavelet_note="lags by")

        push(6, 12)
        assert run.wait(90) == 0
        assert "Traceback" not in run.stderr.read()
    shows(page, state="Run ended", cause="after 11 s of signal. The monitor has closed")
    page.set_viewport_size({"width": 820, "height": 1180})
    await_data(page, "traces")


def test_detection_draws_its_e_value_and_the_averages_and_outlives_the_server(page):
    rng = np.random.default_rng(0)
    data = 3e-6 * rng.standard_normal((2, 62 * 128))
    targets = rng.permutation(np.setdiff1d(range(1, 61), 20))[:30]
    markers = [(second, SCRIPT if second in targets else IMAGE) for second in range(1, 61)]
    for second in targets:
        data[:, second * 128 + 30 :][:, :26] += 15e-6 * np.hanning(26)
    data[0, 20 * 128 + 40] = 1e-3
    raw = raw_of(data, ["Cz", "Pz"], 128, markers=markers)
    with serving(fed(messages_of(raw, detect=(SCRIPT, IMAGE))), 0) as url:
        page.goto(url)
        shows(page, state="Run ended")
    sentence = f"The responses to {SCRIPT} and to {IMAGE} differ."
    shows(page, cause="The monitor has closed", verdict=f"present✓ Decided{sentence}e-value")
    shows(
        page, verdict=re.compile(r"This is not live. It came from \S.*, which ended at \d\d:\d\d")
    )
    shows(page, conditions=f"{SCRIPT} (n = 30)", evidence="59 epochs accepted, 1 rejected")
    shows(page, verdict="(20 needed)", evidence="✕ amplitude Cz", course_note="decision threshold")
    await_data(page, *PLOTS)
    plot = page.locator("#erp").bounding_box()
    readings = {}
    for x in range(60, round(plot["width"]) - 90, 12):
        page.mouse.move(plot["x"] + x, plot["y"] + 60)
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        text = page.locator("#erp-readout").text_content().replace("−", "-")
        if found := re.search(rf"^(-?\d+) ms.*{re.escape(SCRIPT)}: (\S+) µV", text):
            readings[float(found[2])] = int(found[1])
    assert 13 < max(readings) < 17, "the planted peak is 15 µV"
    assert 290 < readings[max(readings)] < 380, "and it lies at 332 ms"


def test_every_way_in_which_a_run_can_go_wrong_has_its_own_headline(page, meg):
    status = next(message for message in reversed(meg) if isinstance(message, Status))
    streaming, now = replace(status, state="streaming"), [0.0]
    relay, port = Relay("tcp://127.0.0.1:1", lambda: now[0]), free_port()

    def headline(text, tone):
        shows(page, state=text)
        expect(page.locator("body")).to_have_attribute("data-tone", tone)

    with serving(relay, port) as url:
        page.goto(url)
        for state, text, tone in [
            ("stalled", "Stalled", "stalled"),
            ("lost", "Source lost", "broken"),
            ("failed", "Run failed", "broken"),
            ("interrupted", "Run stopped", "done"),
            ("streaming", "Streaming", "live"),
        ]:
            relay.add(replace(status, state=state))
            headline(text, tone)
        now[0] += 9
        headline("Run silent", "broken")
        relay.add(streaming)
        headline("Streaming", "live")
    headline("Monitor offline", "broken")
    with serving(fed([streaming]), port):
        headline("Streaming", "live")


@pytest.mark.parametrize("size", [(1366, 768), (820, 1180)])
def test_an_ensemble_on_meg_with_losses_and_warnings_fits_the_screen(page, meg, size):
    *others, status = meg
    own = {"probability": 0.2, "score": -1.0, "decided": False, "evidence": evidence()}
    last = verdict(
        run=status.run,
        method="ensemble",
        label=SCRIPT,
        warnings=[IMAGE],
        estimates={"severity": 71.04},
        members=[MemberVerdict(method="riemann", label="control", **own)],
    )
    losses = {"samples": replace(status.samples, lost=1234), "gaps": {"dropped": 2}, "lag_ms": 870}
    status = replace(status, methods=["ensemble"], **losses)
    page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
    with serving(fed([*others, status, last]), 0) as url:
        page.goto(url)
        shows(page, verdict=f"{SCRIPT}Undecided", warnings=IMAGE, stream="Lag870 ms")
        shows(page, verdict="severityabout 71.0riemanncontrol, P = 0.20")
        shows(page, stream="Samples lost1,234Gaps2 (dropped: 2)", traces_note="fT between rows")
        page.click("#next")
        shows(page, stockwell_note="A20, dB re 1 fT²")
        page.locator("#traces").click(position={"x": 200, "y": 20 + 40})
        shows(page, stockwell_note=re.compile(r"A2[1-3],"))
        assert page.evaluate("document.documentElement.scrollWidth") == size[0]
        expect(page.locator("#erp")).to_be_hidden()
        for name in set(PLOTS) - {"erp"}:
            assert page.locator(f"#{name}").bounding_box()["height"] > 80


def test_the_controls_change_the_traces_and_empty_panels_give_up_their_room(page):
    times = np.arange(12 * 256) / 256
    data = 5e-6 * np.random.default_rng(0).standard_normal((3, len(times)))
    data += 60e-6 * np.sin(2 * np.pi * 50 * times)
    raw = raw_of(data, ["TP9", "TP10", "AUX"], 256, ["eeg", "eeg", "misc"])
    with serving(fed(watched(raw)), 0) as url:
        page.goto(url)
        shows(page, traces_note="1–70 Hz, 50 Hz notch, 50 µV between rows")
        shows(page, head_note="good: 0 of 2, mains hum: 2", head_list="Other channels: ")
        for name in ("verdict", "course", "erp"):
            expect(page.locator(f"#{name}")).to_be_hidden()
        assert page.locator("#traces").bounding_box()["height"] > 560
        page.select_option("#notch", "off")
        shows(page, traces_note="no notch, 200 µV")
        for button, spacing in [("up", 100), ("up", 50), ("up", 20), ("down", 50), ("auto", 200)]:
            page.click(f"#gain-{button}")
            shows(page, traces_note=f"notch, {spacing} µV")
        with page.expect_request(re.compile("seconds=2&notch=off")):
            page.select_option("#seconds", "2")


def test_candidates_rebuilt_channels_and_the_reason_for_no_verdict_are_shown(page, meg):
    status = replace(meg[-1], methods=["decoder"], state="streaming")
    status.channels = [replace(status.channels[0], quality="flat"), *status.channels[1:]]
    verdicts = choices(run=status.run)
    verdicts[-1].evidence.interpolated = {"A1": 7}
    shares = {"target": 0.8, "other": 0.2}
    trial = {"method": "decoder", "marker": IMAGE, "label": "target", "probabilities": shares}
    relay = fed([status, *verdicts, Trial(stream_time=60, run=status.run, **trial)])
    with serving(relay, 0) as url:
        page.goto(url)
        shows(page, verdict="5✓ Decided10%20%30%40%597%", electrodes="A1 flat")
        shows(page, verdict=f"Latest epoch {IMAGE}: target, P(target) = 0.800")
        shows(page, evidence="40 epochs accepted, 0 rejected↻ A1 rebuilt from its neighbours7")
        await_data(page, "course")

        unlike = {"label": None, "probability": None, "probabilities": {}, "decided": False}
        relay.add(replace(verdicts[-1], reason=SCRIPT, **unlike))
        shows(page, verdict=f"no verdict{SCRIPT}")


def test_traces_freeze_and_the_theme_changes_while_the_run_records(page):
    data = 5e-6 * np.random.default_rng(0).standard_normal((2, 6 * 128))
    *messages, status = watched(raw_of(data, ["Cz", "Pz"], 128))
    status = replace(status, state="streaming")
    relay = fed([status, *(message for message in messages if message.stream_time <= 3)])

    def picture():
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        return page.locator("#traces").evaluate("canvas => canvas.toDataURL()")

    with serving(relay, 0) as url:
        page.goto(url)
        await_data(page, "traces")
        expect(page.locator("#recording")).to_be_hidden()
        page.click("#freeze")
        shows(page, traces_note="Frozen")
        frozen = picture()
        for message in (
            *(m for m in messages if m.stream_time > 3),
            replace(status, recording=IMAGE),
        ):
            relay.add(message)
        shows(page, recording=f"● Recording to {IMAGE}", stream="Signal6 s")
        assert picture() == frozen
        shows(page, traces_note="Frozen. The run goes on.")
        relay.add(replace(status, state="ended"))
        expect(page.locator("#traces-note")).not_to_contain_text("goes on")
        page.click("#freeze")
        dark = wait_until(lambda: (now := picture()) != frozen and now)
        page.click("#theme")
        expect(page.locator("#traces-panel")).to_have_css("background-color", "rgb(255, 255, 255)")
        wait_until(lambda: picture() != dark)
        page.reload()
        shows(page, theme="Dark theme")


def test_measures_what_is_still_needed_and_the_maps_are_shown(page):
    data = 3e-6 * np.random.default_rng(0).standard_normal((2, 30 * 128))
    markers = [(second, SCRIPT if second % 4 == 0 else "usual") for second in range(2, 28)]
    asked = {"measure": "Pz:0.3,0.5", "stop_at_count": 10, "settings": {"tfr": "wavelet"}}
    raw = raw_of(data, ["Cz", "Pz"], 128, markers=markers)
    sent = messages_of(raw, detect=(SCRIPT, "usual"), **asked)
    (difference,) = [message for message in sent if isinstance(message, Epoch)][-1].difference
    with serving(fed(sent), 0) as url:
        page.goto(url)
        shows(page, measures=f"{SCRIPT}: about 4 trials more; usual: enough", tfr_note="Pz")
        shows(page, measures=f"targets − standards6{1e6 * difference.amplitude:.2f} ±")
        await_data(page, "tfr")


def test_the_average_of_a_few_large_epochs_is_not_clipped(page):
    data = 1e-6 * np.random.default_rng(0).standard_normal((2, 14 * 128))
    data[:, 128 + 20 :][:, :40] += 30e-6 * np.hanning(40)
    markers = [(second, "rare" if second == 1 else "usual") for second in range(1, 12)]
    with serving(fed(watched(raw_of(data, ["Cz", "Pz"], 128, markers=markers))), 0) as url:
        page.add_init_script("""{
          const lineTo = CanvasRenderingContext2D.prototype.lineTo;
          window.highest = Infinity;
          CanvasRenderingContext2D.prototype.lineTo = function (x, y) {
            if (this.canvas.id === "erp") highest = Math.min(highest, y);
            lineTo.call(this, x, y);
          };
        }""")
        page.goto(url)
        shows(page, conditions="rare (n = 1)")
        await_data(page, "erp")
        assert 7 < page.evaluate("highest") < 30, "the peak lies just inside the frame"
        erp, maps = (page.locator(f"#{name}-panel").bounding_box() for name in ("erp", "maps"))
        assert erp["height"] > maps["height"]


def test_a_speller_shows_its_text_and_a_flicker_its_frequency(page, meg):
    status = replace(meg[-1], methods=["decoder"], state="streaming")
    letters = dict.fromkeys("ABCDEFGHIJKLMNOPQRSTUVWXYZ", 0.02) | {"Q": 0.5}
    ended = [("H", True), ("I", False), (None, False)]
    spelled = [ChoiceResult(label=label, probability=None, decided=sure) for label, sure in ended]
    speller = {"method": "decoder", "label": "Q", "probabilities": letters, "choices": spelled}
    relay = fed([status, verdict(run=status.run, **speller)])
    with serving(relay, 0) as url:
        page.goto(url)
        shows(page, verdict="(underlined: undecided)HI?QUndecidedQ50%")
        expect(page.locator(".candidate .share")).to_have_count(5)
        expect(page.locator(".spelled .caution")).to_have_count(2)

        times = np.arange(16 * 128) / 128
        data = 5e-6 * np.random.default_rng(0).standard_normal((3, len(times)))
        data += 5e-6 * np.sin(2 * np.pi * 17 * times) * (times > 8)
        messages = messages_of(raw_of(data, ["O1", "Oz", "O2"], 128), frequencies=[13, 17, 21])
        for message in (message for message in messages if message.stream_time < 8):
            relay.add(message)
        shows(page, verdict="no flicker attended")
        expect(page.locator("#verdict")).not_to_contain_text("%")
        expect(page.locator("#verdict .caution")).to_have_count(0)
        for message in (message for message in messages if message.stream_time >= 8):
            relay.add(message)
        expect(page.locator("#verdict .label")).to_have_text("17 Hz")
        shows(page, verdict="13 Hz0%17 Hz9")
        expect(page.locator("#course")).to_be_visible()


def test_a_headset_that_is_dead_or_only_hums_is_not_shown_as_a_good_signal(page):
    times = np.arange(12 * 256) / 256
    noise = 0.3e-6 * np.random.default_rng(0).standard_normal((4, len(times)))
    names = ["TP9", "AF7", "AF8", "TP10"]
    for data in (noise + 200e-6 * np.sin(2 * np.pi * 50 * times), np.full_like(noise, 830e-6)):
        with serving(fed(watched(raw_of(data, names, 256))), 0) as url:
            page.goto(url)
            shows(page, head_note="good: 0 of 4", electrodes="4 bad electrodes")
    shows(page, traces_note=" 50 µV between rows")


def test_a_noisy_trace_keeps_to_its_row_and_a_fixed_gain_to_its_unit(page, meg):
    data = 5e-6 * np.random.default_rng(0).standard_normal((4, 12 * 128))
    data[1] *= 60
    relay = fed(watched(raw_of(data, ["Fz", "Cz", "Pz", "Oz"], 128)))
    with serving(relay, 0) as url:
        page.goto(url)
        await_data(page, "traces")
        top, bottom, height = page.locator("#traces").evaluate(RED_ROWS)
        assert 0.1 * height < bottom - top < height / 4
        for _ in range(4):
            page.click("#gain-up")
        shows(page, traces_note=" 2 µV between rows")
        for message in meg:
            relay.add(message)
        shows(page, traces_note=re.compile(r" [125],?00+ fT between rows"))


@pytest.mark.slow
def test_more_tabs_than_a_browser_has_connections_all_follow_the_run(browser, meg):
    status = replace(meg[-1], state="streaming")
    relay = fed([status])
    with browser.new_context() as context, serving(relay, 0) as url:
        tabs = [context.new_page() for _ in range(8)]
        for tab in tabs:
            tab.goto(url)
        relay.add(replace(status, state="interrupted"))
        for tab in tabs:
            shows(tab, state="Run stopped")
