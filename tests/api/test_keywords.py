"""In Python, errors name keywords. On the command line they name flags."""

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.base.keywords import with_keywords
from tests.support import cli


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("Give --model or --stop-when-decided.", "Give model= or stop_when_decided=True."),
        (
            "Give --sfreq 250, or --unit mV.",
            'Give options={"sfreq": 250}, or options={"unit": "mV"}.',
        ),
        ("--sfreq is too low.", 'options={"sfreq": ...} is too low.'),
        ("Use --set reject=off.", 'Use settings={"reject": "off"}.'),
        ("Use --set channels=A,B,...", 'Use settings={"channels": "A,B,..."}'),
        ("Pass --param board=muse_2.", 'Pass options={"params": {"board": "muse_2"}}.'),
        ("Train with --bad Fz,Cz.", 'Train with options={"bad": ["Fz", "Cz"]}.'),
        ("Use `run --model` or --model.", "Use `run --model` or model=."),
        ("Run: pip install --sfreq x, or --model.", "Run: pip install --sfreq x, or model=."),
        ("Use: neuroverdict run a.edf --model M", "Use: neuroverdict run a.edf --model M"),
        ("The model's label 'a --model b' is odd.", "The model's label 'a --model b' is odd."),
        ("It has --other, x--model and --model-2.", "It has --other, x--model and --model-2."),
    ],
)
def test_flags_become_keywords_and_all_else_stays(message, reworded):
    options = ("sfreq", "unit", "params", "bad")
    assert with_keywords(message, ("model", "stop_when_decided"), options, ()) == reworded


def test_the_remedy_that_is_named_works_and_a_file_keeps_its_name(tmp_path):
    path = tmp_path / "my --sfreq test.csv"
    np.savetxt(path, np.random.default_rng(0).normal(0, 10, (300, 2)), delimiter=",")
    path.write_text("Fz,Cz\n" + path.read_text())
    with pytest.raises(nv.InputError) as caught:
        nv.run(path)
    assert path.name in str(caught.value)
    assert 'options={"sfreq": ...}' in str(caught.value)
    assert "--" not in str(caught.value).replace(path.name, "")
    nv.run(path, options={"sfreq": 100})
    assert "with --sfreq" in cli("run", path, "--publish", "off", status=2).stderr


@pytest.mark.parametrize("kind", [TypeError, nv.InputError])
def test_a_source_option_given_as_a_keyword_points_to_options(kind):
    with pytest.raises(kind, match=r'run\(\) .* options=\{"duration": 5, "local": True\}'):
        nv.run("sim:qsi", duration=5, local=True)
