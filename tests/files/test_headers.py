"""Signs, units and unknown words in headers; instruments' exports; Touchstone's rarer parts."""

import numpy as np
import pytest

import controlmr as mr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, name="sweep.csv", encoding="utf-8", **keywords):
        if not name.endswith((".csv", ".txt")):
            pytest.importorskip("skrf")
        (tmp_path / name).write_text(text, encoding)
        return mr.load(tmp_path / name, **keywords)

    return write_and_load


LAG = 1000 * np.exp(-1j * np.radians(50))


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("frequency_hz,z_real_ohm,minus_z_imag_ohm", 60 - 50j),
        ("freq_Hz,Z_real,neg_Z_imag", 60 - 50j),
        ("freq_Hz,ReZ,negImZ", 60 - 50j),
        ("Frequency,Real,Imaginary\nHz,Re(Z),-Im(Z)", 60 - 50j),
        ("Frequency (Hz),Impedance,Impedance\n,Z',\u2212Z''", 60 - 50j),
        ("freq/Hz,Re(Z)/Ohm,- Im(Z)/Ohm", 60 - 50j),
        ("f (Hz),Z (Re),Z (-Im)", 60 - 50j),
        ("f (Hz),Negative real part,Imaginary part", -60 + 50j),
        ("f (Hz),Gain (dB),neg. Phase (deg)", LAG),
        ("f (Hz),Gain (dB),Phase (-°)", LAG),
        ("f (Hz),Gain,neg. Phase\nHz,dB,-deg", LAG),
        ("f (Hz),S21 - Real,S21 - Imag", 60 + 50j),
        ("f (Hz),Z-real,Z-imag", 60 + 50j),
        ("f,Zreal,Zimag\nHz,-,-", 60 + 50j),
        ("f (Hz),Re,Im\n---,---,---", 60 + 50j),
        ("f (Hz),Tip acceleration real,Tip acceleration imag", 60 + 50j),
        ("f (Hz),Re (mOhm),Im (Ohm)", 0.06 + 50j),
        ("f (Hz),Z' [kΩ],-Z'' [MΩ]", 6e4 - 5e7j),
        ("f,Re,Im\nHz,mm/N,m/N", 0.06 + 50j),
        ("f (Hz),Re (V),Im (µV)", 60 + 50e-6j),
        ("f (Hz),Re (mOhm),Im (mOhm)", 60 + 50j),
        ("f (Hz),|Z| (kOhm),Phase (deg)", 0.06 * LAG.conjugate()),
    ],
)
def test_signs_and_units(load, header, expected):
    assert load(f"{header}\n100,60,50\n").frdata.item() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("header", "word"),
    [
        ("f (Hz),Z real,Z imag flipped", "flipped"),
        ("f (Hz),Re(Z),Im(Z*)", r"\*"),
        ("f (Hz),Re,Im x 1000", "1000"),
        ("f (Hz),Re,Im (mOhm)", "mohm"),
        ("f (Hz),Re(Z),Im(Y)", "y"),
        ("f (Hz),Re Z,Z - Im", "-"),
        ("f (Hz),Gain (dB),Phase margin (deg)", "margin"),
        ("f (Hz),Inverse gain (dB),Phase (deg)", "inverse"),
        ("Frequency offset (Hz),re,im", "offset"),
    ],
)
def test_a_word_that_is_not_understood_gives_a_warning(load, header, word):
    with pytest.warns(UserWarning, match=f"'{word}' in the header .* not understood"):
        load(f"{header}\n100,60,50\n")
    stated = load(f"{header}\n100,60,50\n", columns=("Hz", "re", "-im"))
    assert stated.frdata.item() == 60 - 50j


def test_a_prefix_in_a_header_of_one_case_gives_a_warning(load):
    with pytest.warns(UserWarning, match="milli or mega"):
        assert load("f_hz,re_mohm,im_ohm\n100,60,50").frdata.item() == 0.06 + 50j


@pytest.mark.parametrize(
    "text",
    [
        "Hz,Gain (dB),Phase (deg),Phase (deg)\n1,20,-90,-90",
        "Hz,Gain (dB),Gain (abs),Phase (deg),Phase (rad)\n1,20,10,-90,4.712",
        "Hz,Gain (dB),Gain (abs),Phase (deg)\n1,20,10,-90",
        "Hz,re,im,re\n1,0,-10,0",
        "Hz,TR1 re,TR1 im,TR1 (dB),TR2 re,TR2 im,TR2 (deg)\n1,0,-10,20,0,-10,-90",
        "#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)\n1, 1, 0.2, 20, -90",
        "Hz,Zre (ohms),Zim (ohms),neg. Phase / °,Cs / F,Cs/µF\n1,0,-10,90,1,1",
        "in Sa,Frequency in Hz,Gain in dB,Phase in °,Amplitude in Vpp\n1,1,20,-90,0.5",
        "Gain Range,-40dB,0dB\nPhase Range,-90Deg,90Deg\nf(Hz),Gain(dB),Phase(Deg)\n1,20,-90",
        "Mode,Gain,Phase\nResults\nf(Hz),Gain(dB),Phase(Deg)\n1,20,-90",
    ],
)
def test_repeated_columns_and_settings_are_passed_over(load, text):
    assert load(text).frdata.item() == pytest.approx(-10j)


def test_a_phase_that_contradicts_the_parts_gives_a_warning(load):
    with pytest.warns(UserWarning, match="not the phase of.*'-im'"):
        load("freq / Hz,neg. Phase / °,Z / Ohm,Z' / Ohm,Z'' / Ohm\n100,53.13,50,30,40")


def test_an_unclear_or_contradictory_extra_column(load):
    with pytest.warns(UserWarning, match="'Magnitude' does not say.*left out"):
        assert load("Hz,re,im,Magnitude\n1,3,4,5").frdata.item() == 3 + 4j
    with pytest.raises(ValueError, match="2 of phase.*None skips"):
        load("Hz,dB,Phase (deg),Phase (deg)\n1,20,-90,-80")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_ltspice(load, encoding):
    row = "1.0e+01\t({}dB,9.0e+01°)\t(0.0e+00dB,0.0e+00°)\n"
    steps = "".join(f"Step Information: R={k}K\n{row.format(20.0 * k)}" for k in (1, 2))
    first, second = load("Freq.\tV(out)\tI(R1)\n" + steps, "ac.txt", encoding)
    assert first.output_labels == ["V(out)", "I(R1)"] and first.omega == 20 * np.pi
    np.testing.assert_allclose([first.frdata.ravel(), second.frdata.ravel()], [[10j, 1], [100j, 1]])
    cartesian = "Freq.\tV(out)\n1.0e+01\t5.0e-01,-2.5e-01\n"
    assert load(cartesian, "ac.txt").frdata.item() == 0.5 - 0.25j
    with pytest.raises(ValueError, match="line 3"):
        load(cartesian + "2.0e+01\t5.0e-01", "ac.txt")


@pytest.mark.parametrize(
    ("name", "samples", "hertz", "decibels", "degrees"),
    [
        ("ltspice_ac.txt", 181, 1, -85.1288539069573, 89.9250619081392),
        ("oscilloscope_bode.csv", 301, 10, -3.404, -3.235e-3),
        ("settings_above.csv", 141, 10, -65.586882, 90.922457),
    ],
)
def test_exports_of_instruments(data, name, samples, hertz, decibels, degrees):
    sweep = mr.load(data / "measured" / name)
    assert sweep.frdata.shape == (1, 1, samples) and sweep.omega[0] == 2 * np.pi * hertz
    expected = 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))
    assert sweep.frdata[0, 0, 0] == pytest.approx(expected, rel=1e-12)


def version_2(keywords="", separator=" ", parameter="S"):
    """A three-port at two frequencies, whose entries are 0, 1, ..., 17 plus j."""
    samples = [[k + 1, *(x for n in range(9) for x in (9 * k + n, 1))] for k in range(2)]
    return (
        f"[Version] 2.0\n# Hz {parameter} RI R 50\n[Number of Ports] 3\n"
        f"[Number of Frequencies] 2\n{keywords}\n[Network Data]\n"
        f"{separator.join(str(x) for sample in samples for x in sample)}\n[End]\n"
    )


THREE_PORT = np.moveaxis(np.arange(18).reshape(2, 3, 3) + 1j, 0, 2)


@pytest.mark.parametrize("separator", [" ", "\n"])
@pytest.mark.parametrize(
    "keywords",
    [
        "",
        "[Begin Information]\n[Maker] Acme\n# 7 of 9\nfree text\n1 2\n[End Information]",
        "! Port impedance is 50 ohm\n! Gamma is small\n! Port Impedance 50",
        "! Port Impedance 50 0 50 0 50 0",
    ],
)
def test_version_2_in_any_layout(load, keywords, separator):
    network = load(version_2(keywords, separator), "part.ts")
    assert network.z0 == 50 and (network.frdata == THREE_PORT).all()


def test_a_remark_on_the_port_impedance_in_version_1(load):
    text = "! Port impedance is 50 ohm\n# Hz S RI R 50\n1 0.5 0\n! Port impedance: see above\n"
    assert load(text, "load.s1p").z0 == 50


def test_mixed_mode_ports_keep_the_files_order_and_names(load):
    keywords = "[Reference] 50 30 50\n[Mixed-Mode Order] C1,3 s2\nD1,3"
    network = load(version_2(keywords), "pair.ts")
    assert network.input_labels == network.output_labels == ["C1,3", "S2", "D1,3"]
    assert network.z0.tolist() == [25, 30, 100] and (network.frdata == THREE_PORT).all()
    differential = network["D1,3", "D1,3"]
    assert differential.z0 == 100 and (differential.frdata == THREE_PORT[2, 2]).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (version_2("[Mixed-Mode Order] D1,2 C1,2"), "one name for each"),
        (version_2("[Mixed-Mode Order] D1,2 C1,2 S4"), "one name for each"),
        (version_2("[Begin Information]"), "no .End Information"),
        (version_2(separator="\n").replace("17\n", ""), "cut short"),
    ],
    ids=range(4),
)
def test_faults_in_version_2(load, text, words):
    with pytest.raises(ValueError, match=words):
        load(text, "part.ts")


@pytest.mark.parametrize("form", ["(3ES25.16)", "(1P,3E25.16)", "(3EN25.16E3)"])
def test_fortrans_formats_in_a_harwell_boeing_header(tmp_path, form):
    for title, value in [("Mass matrix", 2.0), ("Stiffness matrix", 8.0)]:
        header = f"{title}\n 3 1 1 1 0\nRSA 1 1 1 0\n(2I4) (1I4) {form}\n"
        (tmp_path / f"{title[0]}.hb").write_text(f"{header}   1   2\n   1\n{value:25.16E}\n")
    spring = mr.load(tmp_path, variables={"B": [[1.0]], "C": "B'"}, damping=0.1)
    assert np.abs(spring.poles()) == pytest.approx([2, 2])
