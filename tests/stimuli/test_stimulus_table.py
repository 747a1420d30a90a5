"""`stimulate TABLE`: the user's own pictures and sounds."""

import csv
import wave
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pygame
import pytest
from PIL import Image

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import is_stimulus
from neuroverdict.stimuli.presenter import present
from neuroverdict.stimuli.screen import Screen
from neuroverdict.stimuli.settings import load_schedule
from neuroverdict.stimuli.sounds import load_sounds
from tests.support import cli

HEADER = "marker,file,count,duration\n"
QUICK = "interval = 0.06\njitter = 0\nmargin = 0.05"


@pytest.fixture
def load(tmp_path):
    """A function from a table's text to its schedule, with a red picture and a 2 s sound."""
    (tmp_path / "media").mkdir()
    Image.new("RGB", (40, 20), "red").save(tmp_path / "media" / "Bär.png")
    Image.new("RGB", (40, 20), "blue").save(tmp_path / "blue.png")
    with wave.open(str(tmp_path / "hum.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(np.full(16_000, 9000, np.int16).tobytes())

    def load(text, settings="", seed=0, encoding="utf-8"):
        (tmp_path / "my set.csv").write_text(text, encoding=encoding)
        (tmp_path / "set.toml").write_text(settings)
        load.warnings = []
        return load_schedule(
            "my set.csv", tmp_path / "set.toml", seed, tmp_path, load.warnings.append
        )

    yield load
    pygame.quit()


def order(schedule):
    return "".join(stimulus.label for stimulus in schedule.stimuli)


def test_counts_and_spacing_hold_and_each_seed_has_its_own_order(load):
    text = HEADER + "s,blue.png,20\ns,media/Bär.png,20\nt,hum.wav,8,0.2\nd,blue.png,2\nx,blue.png,0"
    orders = [order(load(text, seed=seed)) for seed in (*range(10), 0)]
    assert (len(set(orders)), orders[0], load.warnings) == (10, orders[-1], [])
    for labels in orders:
        assert Counter(labels) == {"s": 40, "t": 8, "d": 2}
        assert labels.count("sst") + labels.count("ssd") == 10
    intervals = np.diff([stimulus.onset for stimulus in load(text).stimuli])
    assert 0.9 <= intervals.min() < 0.95 < 1.05 < intervals.max() <= 1.1


def test_markers_of_equal_count_are_shuffled_freely(load):
    labels = order(load(HEADER + "a,blue.png,50\nb,blue.png,50"))
    assert "aaa" in labels
    assert "bbb" in labels


def test_spacing_and_interval_give_way_to_the_table_unless_they_were_set(load):
    text = HEADER + "s,hum.wav,6\nt,blue.png,4"
    schedule = load(text)
    assert order(schedule).count("st") == 4
    assert np.diff([stimulus.onset for stimulus in schedule.stimuli]).min() >= 2.5
    assert len(load.warnings) == 2
    with pytest.raises(InputError, match="needs 8 trials of 's'"):
        load(text, "spacing = 2")
    with pytest.raises(InputError, match="lasts 2 s"):
        load(text, "interval = 1")


@pytest.mark.windows
def test_a_table_from_a_german_excel_on_windows_is_read(load):
    text = "Reize\n\nMarker;File;Count;Duration (ms);Notiz\nBär;media\\bär.PNG;3,0;250,0;x\n;;;;\n"
    stimuli = load(text, encoding="cp1252").stimuli
    assert [(s.label, s.duration) for s in stimuli] == [("Bär", 0.25)] * 3
    assert "not notiz" in load.warnings[-1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,green.png", "row 2, column file: 'green.png' is no file"),
        ("a,,2", "row 2, column file: '' is no file"),
        ("a,set.toml", r"row 2: Cannot show .*set\.toml"),
        (",blue.png", "row 2, column marker"),
        ("a,blue.png,2.5", "'2.5' is no count"),
        ("a,blue.png,-1", "'-1' is no count"),
        ("a,blue.png,1e12", "over 100,000 trials"),
        ("a,blue.png,1,500", r"'500' is not between .* duration \(ms\)"),
        ("a,blue.png,0", "lists no stimulus"),
    ],
)
def test_a_faulty_row_is_named(load, row, message):
    with pytest.raises(InputError, match=message):
        load(HEADER + row)


def test_sounds_are_checked_without_an_audio_device_but_not_played_without_one(load, monkeypatch):
    monkeypatch.setenv("SDL_AUDIODRIVER", "none-such")
    schedule = load(HEADER + "a,hum.wav")
    assert schedule.stimuli[0].duration == pytest.approx(2, abs=0.01)
    with pytest.raises(InputError, match="Connect an audio device"):
        load_sounds(pygame, schedule)


def test_a_sound_fades_out_at_its_duration(load):
    (sound,) = load_sounds(pygame, load(HEADER + "a,hum.wav,1,0.25")).values()
    samples = pygame.sndarray.array(sound)[:, 0]
    assert (len(samples), samples[-1]) == (12_000, 0)
    assert samples[-300] == pytest.approx(9000, rel=0.02)


def test_pictures_are_centred_upright_and_shrunk_to_fit(load, tmp_path):
    turned = Image.Exif()
    turned[0x0112] = 6
    Image.new("RGB", (1440, 200), "black").save(tmp_path / "photo.jpg", exif=turned)
    Image.fromarray(np.full((8, 8), 0x4000, np.uint16)).save(tmp_path / "deep.png")
    Image.new("RGBA", (8, 8), (255, 0, 0, 0)).save(tmp_path / "clear.png")
    stimuli = load(HEADER + "a,photo.jpg\nb,media/Bär.png\nc,deep.png\nd,clear.png").stimuli
    screen, found = Screen(pygame, False, 0, lambda _: None), {}
    screen.load(stimulus.content for stimulus in stimuli)
    for stimulus in stimuli:
        screen.draw(stimulus.content)
        pixels = pygame.surfarray.array3d(screen.surface)
        covered = (pixels != 128).any(axis=2)
        found[stimulus.label] = (covered[:, 360].sum(), covered[480].sum(), *pixels[480, 360])
    assert found == {
        "a": (100, 720, 0, 0, 0),
        "b": (40, 20, 255, 0, 0),
        "c": (8, 8, 64, 64, 64),
        "d": (0, 0, 128, 128, 128),
    }


def test_a_program_can_take_the_markers_itself(load, tmp_path):
    schedule, sent = load(HEADER + "a,blue.png,2,0.02\nb,hum.wav,2,0.02", QUICK), []
    link = SimpleNamespace(state=lambda: "streaming", send=lambda label, _: sent.append(label))
    outcome = present(schedule, tmp_path / "events.tsv", link=link)
    assert (outcome.completed, outcome.unheard) == (True, 0)
    assert "".join(filter(is_stimulus, sent)) == order(schedule)


@pytest.mark.windows
def test_the_command_presents_a_table_and_logs_each_file(load, tmp_path):
    load(HEADER + '"=a ""b""",media/Bär.png,3,0.02\ntone,hum.wav,1,0.02', QUICK)
    done = cli("stimulate", "my set.csv", "--config", "set.toml", "--no-wait", cwd=tmp_path)
    assert done.stdout.startswith('Finished. Sent 3 =a "b", 1 tone')
    (table,) = tmp_path.glob("task-myset_acq-*_events.tsv")
    with table.open(encoding="utf-8") as file:
        logged = Counter((r["trial_type"], r["file"]) for r in csv.DictReader(file, delimiter="\t"))
    assert (logged['\'=a "b"', "Bär.png"], logged["tone", "hum.wav"]) == (3, 1)
