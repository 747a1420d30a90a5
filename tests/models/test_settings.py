import pytest

from neuroverdict.base.errors import InputError
from neuroverdict.models.methods import METHODS
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.models.settings import read_config
from tests.signals import make_info


def parsed(method, **given):
    return parse_recipe(method, given).parts[0][1]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_reject_and_channels_and_lists_its_keys(method):
    assert [parsed(method, reject=text).reject for text in ("OFF", "auto", "80")] == [
        "off",
        "auto",
        80,
    ]
    assert [parsed(method, channels=text).channels for text in ("all", "Cz")] == ["all", ("Cz",)]
    with pytest.raises(
        InputError, match=r"no setting 'rejct'. Its settings are .*channels.*reject"
    ):
        parsed(method, rejct="off")


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("reject", "-5", "a number from 0.0001"),
        ("reject", "nan", "auto|off"),
        ("band", "30,1", "low to high"),
        ("band", "1", "LOW,HIGH"),
        ("counts", "4,x", "a list with commas"),
        ("time_steps", "0.05", "one step for each"),
    ],
)
def test_a_bad_value_is_refused_with_what_it_takes(key, value, cause):
    with pytest.raises(InputError, match=cause):
        parsed("stockwell-knn", **{key: value})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_toml_means_the_same_as_set(tmp_path, encoding):
    text = 'Reject = "off"\r\nevents = [2, "été"]\r\n[stockwell-knn]\r\nspan = [0, 0.5]\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    expected = parsed("stockwell-knn", reject="off", events="2,été", span="0,0.5")
    assert parsed("stockwell-knn", **read_config(tmp_path / "s.toml")) == expected
    assert (expected.events, expected.span) == (("2", "été"), (0, 0.5))


def test_an_ensemble_shares_settings_out():
    given = {"reject": "off", "features": 10, "coherence-kpls.reject": 90}
    (_, riemann), (_, coherence) = parse_recipe("ensemble", given).parts
    assert (riemann.reject, coherence.reject, coherence.features) == ("off", 90, 10)


def test_channels_and_reference_follow_the_cohort():
    names = ("T3", "P3", "Cz", "A1", "A2", "ECG")
    info, biosemi = make_info(200.0, names), make_info(200.0, names, reference="CMS")
    montage, (note,) = choose_montage(parsed("coherence-kpls"), [info], linked_ears=True)
    assert (montage.names, montage.reference) == (("T7", "P3"), ("A1", "A2"))
    assert "lacks Fp1" in note
    assert choose_montage(parsed("riemann", channels="t3"), [info])[0].names == ("T7",)
    assert choose_montage(parsed("riemann"), [biosemi])[0].reference == ("T7", "P3", "Cz")
    with pytest.raises(InputError, match="channels names O1"):
        choose_montage(parsed("riemann", channels="Cz,O1"), [info])
