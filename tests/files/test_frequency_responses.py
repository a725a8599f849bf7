"""`load` on Touchstone files and on tables of a frequency response."""

import pickle
from sys import modules

import control
import numpy as np
import pytest

import controlmr as mr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HZ = np.array([0.0, 1.5, 20, 350])
H = 2 / (1 + 1j * HZ / 10) ** 3
VALUES = {
    "Hz": HZ,
    "kHz": HZ / 1e3,
    "mHz": HZ * 1e3,
    "rad/s": 2 * np.pi * HZ,
    "rad/min": 120 * np.pi * HZ,
    "rpm": 60 * HZ,
    "re": H.real,
    "im": H.imag,
    "-im": -H.imag,
    "abs": abs(H),
    "dB": 20 * np.log10(abs(H)),
    "deg": np.degrees(np.angle(H)),
    "rad": np.angle(H),
    "other": np.ones(4),
}


def rows(kinds, delimiter=","):
    table = np.column_stack([VALUES[kind] for kind in kinds.split()])
    return "".join(delimiter.join(map(repr, row)) + "\n" for row in table.tolist())


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, name="sweep.csv", encoding="utf-8", **keywords):
        (tmp_path / name).write_text(text, encoding)
        return mr.load(tmp_path / name, **keywords)

    return write_and_load


def same(data, response=H, hertz=HZ):
    assert isinstance(data, control.FrequencyResponseData)
    np.testing.assert_allclose(data.omega, 2 * np.pi * hertz, rtol=1e-12)
    np.testing.assert_allclose(data.frdata.squeeze(), np.squeeze(response), rtol=1e-9)


@pytest.mark.parametrize(
    ("header", "kinds", "delimiter"),
    [
        ("Frequency (Hz),Magnitude (dB),Phase (deg)", "Hz dB deg", ","),
        ("FrequencykHz,MagnitudedB,PhaseDeg", "kHz dB deg", ","),
        ("w (rad/sec),RE,IM", "rad/s re im", ","),
        ("freq_kHz;re;im", "kHz re im", ";"),
        ("f/mHz,ReS11,ImS11", "mHz re im", ","),
        ("omega [rad/s]\t|G|\targ(G) [rad]", "rad/s abs rad", "\t"),
        ("Frequency (Hz)   Gain (dB)   Phase (°)", "Hz dB deg", "  "),
        ("# w_rad_per_min real imag", "rad/min re im", " "),
        ("Speed (rpm),Amplitude (m/N),Phase (degrees),Coherence", "rpm abs deg other", ","),
        ("Phase (deg),Gain (dB),Frequency (Hz)", "deg dB Hz", ","),
        ("Frequency,Magnitude,Phase\nHz,dB,deg", "Hz dB deg", ","),
        ("Freq (Hz),Z' (Ohm),-Z'' (Ohm)", "Hz re -im", ","),
        ("Hz,Real,Imaginary,Magnitude (dB),Phase (°)", "Hz re im dB deg", ","),
        ("Model,X1\nPoints,4\n2024-05-01\nFrequency(Hz),Gain(dB),Phase(Deg)", "Hz dB deg", ","),
        ("!CSV A.01\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)", "Hz dB deg", ","),
    ],
)
def test_the_header_gives_the_units(load, header, kinds, delimiter):
    footer = "END\n" if "BEGIN" in header else ""
    data = load(f"{header}\n{rows(kinds, delimiter)}{footer}", encoding="cp1252")
    same(data)
    assert data.dt == 0 and not hasattr(data, "z0")


def test_the_argument_gives_the_units(load):
    same(load(rows("other kHz abs rad", " "), "sweep.asc", columns=[None, "kHz", "mag", "rad"]))
    data = load("a;b;c\n" + rows("Hz dB deg", ";").replace(".", ","), columns=("Hz", "dB", "deg"))
    same(data)
    assert load(rows("Hz re im"), columns=("Hz", "re", "im"), dt=1e-3).dt == 1e-3


def test_unsorted_and_repeated_samples(load):
    lines = rows("Hz re im").splitlines(keepends=True)
    same(load("Hz,re,im\n" + "".join(lines[::-1] + lines[:2])))


def test_several_responses(load):
    names = ",".join(f"re S{entry},im S{entry}" for entry in (11, 21, 12, 22))
    data = load(f"Hz,{names}\n1,11,0,21,0,12,0,22,1\n")
    assert data.frdata[:, :, 0].tolist() == [[11, 12], [21, 22 + 1j]]
    with pytest.warns(UserWarning, match="2 responses were taken as outputs"):
        same(load("Hz,re,im,re,im\n" + rows("Hz re im re -im")), [H, H.conj()])


@pytest.mark.parametrize(
    ("text", "keywords", "words"),
    [
        ("1,2,3", {}, "no header names a frequency.*columns="),
        ("Frequency,re,im\n1,2,3", {}, "'Frequency' does not say"),
        *(
            (f"f ({unit}),re,im\n1,2,3", {}, "does not say")
            for unit in ("mhz", "k Hz", "µHz", "rad/sample", "log Hz", "1000 Hz", "1e3 Hz")
        ),
        ("Hz,Magnitude,Phase (deg)\n1,2,3", {}, "'Magnitude' does not say"),
        ("Hz,Magnitude (dBm),Phase (deg)\n1,2,3", {}, "ratio in dB"),
        ("Hz,dB,Phase\n1,2,3", {}, "degrees or radians"),
        ("Hz,dB,Phase lag (deg)\n1,2,3", {}, "inverse"),
        ("Hz,abs,deg\n1,-2,3", {}, "negative"),
        ("Hz,dB\n1,2", {}, "1 of magnitude, 0 of phase|0 of phase"),
        ("Hz,re,im,dB,deg\n1,2,3,4,5", {}, "not the same response"),
        ("Hz,re,im,Hz\n1,2,3,4", {}, "other frequencies"),
        ("Hz,re S11,re S21,im S21,im S11\n1,2,3,4,5", {}, "another entry"),
        ("Hz,re,im\n1,2,3\n2,nan,3", {}, r"NaN.*\(2 Hz\)"),
        ("Hz,re,im\n1,2,3\n1,2,4", {}, r"repeats the frequency.*\(1 Hz\)"),
        ("Hz,re,im\n1,,3\n2,2,4", {}, r"line 2 has an empty cell in column 2 \(re\)"),
        ("Hz,re,im\n1 Hz,-2,3", {}, "'1 Hz' in column 1.*no unit"),
        ("1,2,3", {"columns": ("Hz", "re")}, "3 columns of numbers, and 2"),
        ("1,2,3", {"columns": (None, "re", "im")}, "names no frequency"),
        ("1,2,3", {"columns": ("Hz", "re", "volts")}, "columns has 'volts'"),
        ("Hz,re,im\n1,2,3", {"sparse": True}, "Leave sparse out"),
        ("Hz,re,im\n1,2,3", {"damping": 0.1}, "damping is for"),
    ],
)
def test_nothing_about_a_table_is_guessed(load, text, keywords, words):
    with pytest.raises(ValueError, match=words):
        load(text, **keywords)


def test_columns_is_for_tables_only(load, tmp_path):
    with pytest.raises(TypeError, match="columns must"):
        load("1,2,3", columns="Hz")
    with pytest.raises(ValueError, match="columns is for a table"):
        mr.load(tmp_path, columns=("Hz", "re", "im"))


@pytest.fixture
def touchstone(load):
    pytest.importorskip("skrf")
    return load


def network(ports):
    rng = np.random.default_rng(ports)
    return (rng.random((ports, ports, 4)) + 1j * rng.random((ports, ports, 4))) / ports


def samples(values, order=range(4)):
    """Version 1's layout: a two-port by columns on one line, and others by rows."""
    lines = []
    for k in order:
        rows = [values[:, :, k].ravel("F")] if len(values) == 2 else values[:, :, k]
        text = (" ".join(f"{x.real!r} {x.imag!r}" for x in row.tolist()) for row in rows)
        lines.append(f"{HZ[k]} " + "\n  ".join(text) + "\n")
    return "".join(lines)


@pytest.mark.parametrize("ports", [1, 2, 3, 12])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 0, 3, 1, 1)])
def test_touchstone_of_any_port_count_in_any_order(touchstone, ports, order):
    text = "! µ\n# r 75 RI hz\n" + samples(network(ports), order)
    data = pickle.loads(pickle.dumps(touchstone(text, f"part.S{ports}P", "utf-16")))
    same(data, network(ports))
    assert (data.z0, data[0, 0].z0, data.dt) == (75, 75, 0)


def test_touchstone_in_db_with_noise_parameters(touchstone):
    text = "# MHz S DB R 50\n1 -20 90 0 0 -40 180 -20 0\n2 0 0 0 0 0 0 0 0\n1 2.5 0.3 40 0.2\n"
    data = touchstone(text, "amplifier.s2p")
    same(data, np.dstack([[[0.1j, -0.01], [1, 0.1]], np.ones((2, 2))]), np.array([1e6, 2e6]))


VERSION_2 = (
    "[Version] 2.0\n# Hz {} RI\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
    "[Number of Frequencies] 1\n[Reference] 50\n 200\n[Matrix Format] Lower\n[Network Data]\n"
    "1 {}\n[End]\n"
)


def test_touchstone_version_2(touchstone):
    data = touchstone(VERSION_2.format("S", "0.1 0 0.2 0\n0.3 0"), "part.ts")
    same(data, [[0.1, 0.2], [0.2, 0.3]], np.ones(1))
    assert data.z0.tolist() == [50, 200]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("load.s1p", "# Hz Z RI R 50\n1 3 0", 0.5),
        ("load.s1p", "# Hz Y RI R 50\n1 0.25 0", 0.6),
        ("load.ts", VERSION_2.format("Z", "150 0 0 0 200 0"), [[0.5, 0], [0, 0]]),
    ],
)
def test_other_parameters_become_s_parameters_aloud(touchstone, name, text, expected):
    with pytest.warns(UserWarning, match="converted to S-parameters"):
        np.testing.assert_allclose(touchstone(text, name).frdata.squeeze(), expected, atol=1e-12)


def test_a_reference_that_changes_with_frequency(touchstone):
    text = "# Hz S RI\n2 0.2 0\n! Port Impedance 60 0\n1 0.1 0\n! Port Impedance 70 0\n"
    with pytest.warns(UserWarning, match="changes with frequency"):
        assert touchstone(text, "guide.s1p").z0.tolist() == [[70, 60]]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.s1p", "1 0.5 0", "no option line"),
        ("a.s1p", "# THz S RI\n1 0.5 0", "line 1"),
        ("a.s1p", "# Hz S RI\n1 0,5 0", "line 2"),
        ("a.s1p", "# Hz S RI R 0\n1 0.5 0", "must be positive"),
        ("a.s1p", "# Hz S RI\n1 nan 0", "NaN"),
        ("a.s1p", "# Hz S RI\n" + samples(network(2)), "of a 1-port"),
        ("a.s2p", "# Hz S RI\n" + samples(network(1), range(3)), "of a 2-port"),
        ("a.s2p", "# Hz S RI\n" + samples(network(2), range(3)) + "350 1 0 1 0", "cut short"),
        ("a.s3p", "# Hz S RI\n" + samples(network(3))[:-150], "cut short"),
        ("a.s99999p", "# Hz S RI\n1 0.5 0", "too few numbers"),
        ("a.ts", "# Hz S RI\n1 0.5 0", "no number of ports"),
        ("a.ts", VERSION_2.replace("ies] 1", "ies] 2").format("S", "1 0 " * 3), "lists 2"),
    ],
    ids=range(12),
)
def test_a_faulty_touchstone_file(touchstone, name, text, words):
    with pytest.raises(ValueError, match=words):
        touchstone(text, name)


def test_touchstone_is_continuous_and_needs_its_extra(touchstone, monkeypatch):
    with pytest.raises(ValueError, match="Leave dt out"):
        touchstone("# Hz S RI\n1 0.5 0", "a.s1p", dt=0.1)
    monkeypatch.setitem(modules, "skrf", None)
    with pytest.raises(ImportError, match=r"controlmr\[rf\]"):
        touchstone("# Hz S RI\n1 0.5 0", "a.s1p")


def test_real_touchstone_files(data):
    skrf = pytest.importorskip("skrf")
    files = sorted((data / "measured").glob("*.[sS]*[0-9][pP]"))
    files.remove(data / "measured" / "Sparq_demo_16.s4p")  # scikit-rf refuses its option line
    assert len(files) == 8
    for file in files:
        loaded, peer = mr.load(file), skrf.Network(str(file))
        same(loaded, peer.s.transpose(1, 2, 0), peer.f)
        assert loaded.z0 == (75 if "Agilent" in file.name else 50)
