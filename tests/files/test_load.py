"""`load` on files as other programs write them."""

import gzip
import importlib.util
import pickle
from sys import modules

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import loadmat, mmwrite, savemat
from scipy.linalg import expm, sqrtm

import controlmr as mr
from controlmr.files.containers import folder

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A = np.array([[-2.0, 1, 0], [0, -3, 1], [1, 0, -4]])
B = np.array([[1.0, 0], [0, 2], [3, 1]])
C = np.array([[1.0, 2, 0], [0, 1, 5]])
D = np.array([[1.0, 2], [3, 4]])
E = np.array([[2.0, 1, 0], [0, 3, 1], [0, 0, 1]])
ABC = {"A": A, "B": B, "C": C}
S = 0.3 + 0.7j


def response(A=A, B=B, C=C, D=0, E=None):
    return C @ np.linalg.solve(S * (np.eye(len(A)) if E is None else E) - A, B) + D


def same(sys, expected):
    np.testing.assert_allclose(sys(S, squeeze=False), expected, rtol=1e-9)


@pytest.fixture
def load(tmp_path):
    def write_and_load(contents, **keywords):
        savemat(tmp_path / "model.mat", contents)
        return mr.load(tmp_path / "model.mat", **keywords)

    return write_and_load


@pytest.mark.parametrize("dtype", ["u1", "i2", ">i2", ">f8", "f4", "c16", "?"])
@pytest.mark.parametrize("layout", ["dense", "sparse", "npz"])
def test_every_numeric_type_is_converted_before_any_arithmetic(load, tmp_path, dtype, layout):
    stored = {"A": 40 * abs(A), "B": B, "C": C, "D": D, "E": E}
    stored = {name: M.astype(dtype) for name, M in stored.items()}
    expected = response(**{name: M.real.astype(float) for name, M in stored.items()})
    if layout == "npz":
        np.savez(tmp_path / "model.npz", **stored)
        return same(mr.load(tmp_path / "model.npz", dt=0), expected)
    if layout == "sparse":
        stored = {
            k: sparse.csc_array(M.astype(M.dtype.newbyteorder("="))) for k, M in stored.items()
        }
    same(load(stored, dt=0), expected)


@pytest.mark.parametrize(
    "contents",
    [
        {"a": A, "b": B, "c": C, "d": D, "e": []},
        {"A": A, "b": B, "C": C, "d": D},
        {"plant": {**ABC, "D": D}, "t": np.arange(5), "note": "text"},
        {"project": {"plant": {**ABC, "D": D}}},
        {"models": np.array([{**ABC, "D": D}, "label"], object)},
        {**ABC, "D": D, "a": 3, "b": 4, "d": 0.1, "e": np.ones(7), "M": A, "K": A, "Cd": 0.3},
        {**ABC, "D": D, "B1": B, "C1": C, "Acl": A, "name": 7},
    ],
)
def test_the_system_is_found_among_other_variables(load, contents):
    same(load(contents), response(D=D))


def test_vectors_may_be_stored_flat(tmp_path):
    np.savez(tmp_path / "flat.npz", A=A, B=B[:, 0], C=C[0], D=2)
    same(mr.load(tmp_path / "flat.npz"), response(B=B[:, :1], C=C[:1], D=2))


def test_scalar_zero_is_a_zero_feedthrough(load):
    same(load({**ABC, "D": 0}), response())


def test_the_extension_may_be_left_off_and_version_4_opens(tmp_path):
    savemat(tmp_path / "old.mat", ABC, format="4")
    same(mr.load(tmp_path / "old"), response())


@given(st.integers(0, 1000))
def test_the_units_of_a_descriptor_model_do_not_matter(tmp_path_factory, seed):
    rows, columns = 10.0 ** np.random.default_rng(seed).uniform(-12, 12, (2, 3))
    rows = rows[:, None]
    path = tmp_path_factory.mktemp("units") / "scaled.npz"
    np.savez(path, A=rows * A * columns, E=rows * E * columns, B=rows * B, C=C * columns)
    sys = mr.load(path)
    np.testing.assert_allclose(sys.A * columns[:, None] / columns, np.linalg.solve(E, A), atol=1e-9)


@pytest.mark.parametrize(
    ("extra", "variables", "velocity", "feedthrough"),
    [
        ({"D": 0.1 * E, "C": C}, None, 0, 0),
        ({"E": 0.1 * E, "C": C}, None, 0, 0),
        ({"E": 0.1 * E, "C": C, "D": D}, None, 0, D),
        ({"D": 0.1 * E, "Cp": C, "Cv": 2 * C}, None, 2, 0),
        ({"D": 0.1 * E, "C": np.hstack([C, 2 * C])}, None, 2, 0),
        ({"C": 0.1 * E, "L": C}, {"D": "C", "C": "L"}, 0, 0),
    ],
)
def test_second_order_models(load, extra, variables, velocity, feedthrough):
    sys = load({"M": E, "K": -A, "B": B, **extra}, variables=variables)
    position = np.linalg.solve(S**2 * E + S * 0.1 * E - A, B)
    same(sys, (1 + velocity * S) * C @ position + feedthrough)


def test_a_foreign_delay_model(load):
    cells = np.empty(2, object)
    cells[:] = [0.1 * A, sparse.csc_array(0.2 * A.T)]
    sys = load({**ABC, "E": E, "Ad": cells, "tau": [1, 2]})
    same(sys, response(A + 0.1 * A * np.exp(-S) + 0.2 * A.T * np.exp(-2 * S), E=E))


@pytest.mark.parametrize(
    ("stored", "given_dt", "dt"),
    [
        ({"Ts": 0.1}, None, 0.1),
        ({"dt": 2}, 2, 2),
        ({"Ts": -1}, None, True),
        ({}, 0.5, 0.5),
        ({"Ts": -1}, 0.2, 0.2),
        ({"Ts": 0.1}, True, 0.1),
        ({"Ts": 0}, None, 0),
        ({}, True, True),
    ],
)
def test_sample_time(load, stored, given_dt, dt):
    loaded = load({**ABC, "A": np.eye(3) + A / 10, **stored}, dt=given_dt).dt
    assert loaded == dt and (loaded is True) == (dt is True)


def test_a_suspect_time_base_is_pointed_out(load):
    with pytest.warns(UserWarning, match="Pass dt="):
        assert load({**ABC, "A": -A / 10}).dt == 0
    with pytest.warns(UserWarning, match="taken as the sample time"):
        assert load({**ABC, "dt": 0.01}).dt == 0.01
    assert load({**ABC, "dt": 0.01}, variables={"Ts": None}).dt == 0


SLOW = {"A": -np.diag([0.02, 0.05, 0.3, 0.5]), "B": np.ones((4, 1)), "C": np.ones((1, 4))}


@pytest.mark.parametrize(
    "poles",
    [
        [-0.02, -0.05, -0.3, -0.5],
        [0, -0.14, 5.6, -5.6],
        [0.03, -0.1, -0.2, 0],
        [3, 4, 1, 9],
        [0] * 4,
    ],
)
def test_a_slow_or_unstable_plant_beside_a_sample_time_is_pointed_out(load, poles):
    contents = {**SLOW, "A": np.diag(poles), "Ts": 1}
    with pytest.warns(UserWarning, match="Ts was taken as the sample time.*dt=0"):
        load(contents)
    assert (load(contents, dt=0).dt, load(contents, dt=1).dt) == (0, 1)


def test_a_large_plant_beside_a_sample_time_is_pointed_out(load):
    contents = {"A": -sparse.eye_array(600) / 10, "B": np.ones(600), "C": np.ones(600), "Ts": 1}
    with pytest.warns(UserWarning, match="taken as the sample time"):
        load(contents)


@given(st.integers(0, 1000))
def test_a_sampled_plant_loads_with_no_warning(tmp_path_factory, seed):
    continuous = np.random.default_rng(seed).standard_normal((4, 4))
    path = tmp_path_factory.mktemp("sampled") / "plant.npz"
    np.savez(path, **SLOW | {"A": expm(0.1 * continuous), "Ts": 0.1})
    assert mr.load(path).dt == 0.1


@pytest.mark.parametrize("name", ["T_s", "Tsample", "sample_time", "SamplingPeriod"])
def test_a_rarer_name_for_the_sample_time_counts_if_the_poles_agree(load, name):
    assert load({**SLOW, "A": expm(SLOW["A"]), name: 0.5}).dt == 0.5
    with pytest.warns(UserWarning, match=f"{name} was not taken"):
        assert load({**SLOW, name: 0.5}).dt == 0
    assert load({**SLOW, name: 0.5}, dt=0).dt == 0


MASS = np.array([[4.0, 1, 0], [1, 4, 1], [0, 1, 2]])
STIFFNESS = 100 * np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
STRUCTURE = {"M": MASS, "K": STIFFNESS, "B": B, "C": C}


def vibration(damping=0, M=MASS):
    return C @ np.linalg.solve(S**2 * M + S * damping + STIFFNESS, B)


def sparse_triangle(matrix):
    return sparse.triu(sparse.coo_array(matrix))


@pytest.mark.parametrize("half", [np.triu, np.tril, sparse_triangle])
@pytest.mark.parametrize("M", [MASS, np.diag([1.0, 2, 3])], ids=["consistent", "lumped"])
def test_one_triangle_of_a_structure_is_mirrored_aloud(load, half, M):
    halves = {"M": half(M), "K": half(STIFFNESS), "D": half(STIFFNESS / 50)}
    with pytest.warns(UserWarning, match="one triangle"):
        same(load(STRUCTURE | halves), vibration(STIFFNESS / 50, M))


def test_a_chain_of_followers_is_not_mirrored(load):
    with pytest.raises(ValueError, match="triangular"):
        load(STRUCTURE | {"M": np.eye(3), "K": np.eye(3) - np.eye(3, k=-1)})


@pytest.mark.parametrize("name", ["Cd", "Damp", "C_damp", "damping"])
def test_damping_under_its_own_name(load, name):
    same(load(STRUCTURE | {name: MASS / 5}), vibration(MASS / 5))
    same(load(STRUCTURE | {name: MASS / 5, "D": D}), vibration(MASS / 5) + D)


def test_the_damping_argument(load):
    root = MASS @ sqrtm(np.linalg.solve(MASS, STIFFNESS))
    for damping, matrix in [(0.02, 0.04 * root), ((1, 0.1), MASS + STIFFNESS / 10), (MASS, MASS)]:
        same(load(STRUCTURE | {"zeta": 0.02}, damping=damping), vibration(matrix))


def test_sparse_models_take_damping_and_a_singular_e(load):
    pytest.importorskip("pymor")
    damped = load(STRUCTURE | {"E": 0, "D": D}, damping=(1, 0), sparse=True)
    np.testing.assert_allclose(damped.transfer_function.eval_tf(S), vibration(MASS) + D)
    singular = np.diag([1.0, 1, 0])
    circuit = load({**ABC, "E": singular}, sparse=True)
    np.testing.assert_allclose(circuit.transfer_function.eval_tf(S), response(E=singular))


def test_a_sparse_delay_model_keeps_its_name_and_no_signal_names(load):
    pytest.importorskip("pymor")
    names = {"Name": "rod", "InputName": np.array(["p", "q"], object)}
    with pytest.warns(UserWarning, match="signal names were left out"):
        model = load({**ABC, "E": E, "Ad": A / 10, "tau": 2, **names}, sparse=True)
    expected = response(A + np.exp(-2 * S) * A / 10, E=E)
    np.testing.assert_allclose(model.transfer_function.eval_tf(S), expected)
    assert model.name == "rod"


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ({"Cd": C}, "holds no uncertainty"),
        ({"E": np.diag([1, 1, 0])}, "E is singular"),
        ({"tau": 0}, "delays above 0"),
        ({"Ts": -1}, "continuous in time"),
    ],
)
def test_the_delay_models_that_pymor_cannot_hold(load, extra, words):
    pytest.importorskip("pymor")
    with pytest.raises(ValueError, match=words):
        load({**ABC, "Ad": A / 10, "tau": 2} | extra, sparse=True)


def test_names_of_the_wrong_number_and_a_triangular_pencil_are_pointed_out(load):
    with pytest.warns(UserWarning, match="InputName was left out: 1 names, 2 inputs"):
        load({**ABC, "InputName": "u"})
    with pytest.warns(UserWarning, match="both triangular"):
        load({**ABC, "A": sparse_triangle(A), "E": sparse_triangle(E)})
    with pytest.warns(UserWarning, match="D was taken as the feedthrough"):
        load({**ABC, "B1": B, "C1": C, "D": D}, variables={"B": "B1", "C": "C1"})


def test_algebraic_equations_are_eliminated(load):
    singular = np.diag([1.0, 1, 0])
    sys = load({**ABC, "E": singular, "StateName": np.array(["a", "b", "c"], object)})
    assert sys.nstates == 2
    same(sys, response(E=singular))
    same(load(STRUCTURE | {"M": singular}), vibration(M=singular))


@pytest.mark.parametrize(
    ("contents", "variables"),
    [
        ({"sys": {"A": A, "Bu": B, "C": C, "Du": D}}, None),
        ({"A": A, "Bu": B, "C": C, "Du": D}, {"B": "Bu"}),
        ({"A": A, "B_u": B, "Bw": B, "C_y": C, "Dyw": 2 * D, "D_yu": D}, None),
        ({"A": A, "B": 2 * B, "B1": B, "C": C, "D": 2 * D, "D21": D}, {"B": "B1"}),
        ({"A": A, "B1": B, "C1": C, "D11": D, "D12": 2 * D}, {"B": "B1", "C": "C1"}),
        ({**ABC, "D": D, "Bu": 2 * B, "Du": 2 * D}, None),
    ],
)
def test_the_feedthrough_follows_the_subscripts_of_b_and_c(load, contents, variables):
    same(load(contents, variables=variables), response(D=D))


@pytest.mark.parametrize(
    ("contents", "silencer"),
    [
        ({**ABC, "tau": 2}, {"delay": None}),
        ({**ABC, "delay": [1, 2]}, {"InputDelay": "delay"}),
        ({**ABC, "Dmat": D}, {"D": "Dmat"}),
        (STRUCTURE | {"zeta": 0.02}, {"D": None}),
    ],
)
def test_a_variable_that_may_belong_is_never_dropped_silently(load, contents, silencer):
    with pytest.warns(UserWarning, match=f"{list(contents)[-1]} was left out"):
        load(contents)
    load(contents, variables=silencer)


def test_dead_time_beside_the_matrices(load):
    entries = np.array([[0, 1], [2, 0.5]])
    sys = load({**ABC, "D": D, "InputDelay": [1, 0], "output_delay": 0.5, "IODelay": entries})
    same(sys, response(D=D) * np.exp(-S * (entries + [1, 0] + 0.5)))
    same(load({**ABC, "L": 2}, variables={"InputDelay": "L"}), response() * np.exp(-2 * S))


def test_delayed_inputs_beside_the_matrices(load):
    contents = {**ABC, "Ad": A / 10, "Bd": 2 * B, "tau": 1}
    with pytest.warns(UserWarning, match="{'Ad': 'Ad', 'Bd': 'Bd', 'delay': 'tau'}"):
        load(contents, variables={"A": "A"})
    with pytest.warns(UserWarning, match="Bd was left out"):
        load(contents, variables={"Ad": "Ad"})
    sys, lag = load(contents, variables={"Ad": "Ad", "Bd": "Bd"}), np.exp(-S)
    same(sys, response(A + lag * A / 10, B + lag * 2 * B))


def test_variables_supplies_a_matrix(load):
    same(load({"A": A, "B": B}, variables={"C": C}), response())
    same(load({"p": {"A": A}}, variables={"B": B.tolist(), "C": sparse.csr_array(C)}), response())
    same(load({"A": A, "B": B}, variables={"C": "B'"}), response(C=B.T))
    same(load({"A": A}, variables={"C": "B'", "B": B}), response(C=B.T))
    same(load({"M": MASS, "K": STIFFNESS}, variables={"B": B, "C": C}), vibration())


@pytest.mark.parametrize("keep_sparse", [False, True])
@pytest.mark.parametrize(
    ("n", "outputs"), [(3, 2_000_000_000), (3, 10_000_000), (4000, 100_000)], ids=str
)
def test_an_enormous_sparse_matrix_is_refused_with_the_limit(load, n, outputs, keep_sparse):
    if keep_sparse:
        pytest.importorskip("pymor")
    huge = sparse.csc_array(([1.0], ([0], [0])), (outputs, n))
    with pytest.raises(ValueError, match="(limit is|may have) [0-9,]+"):
        load({"A": -sparse.eye_array(n), "B": np.ones(n), "C": huge}, sparse=keep_sparse)


def test_variables_chooses_between_systems(load):
    twins = {**ABC, "D": D, "E": E, "Ad": A / 10, "Bd": B, "Cd": 2 * C, "Ts": 0.1}
    same(load(twins, variables={"A": "A"}, dt=0), response(D=D, E=E))
    sampled = load(twins, variables={"A": "Ad", "B": "Bd", "C": "Cd", "Ts": "Ts"})
    same(sampled, response(A / 10, C=2 * C))
    assert sampled.dt == 0.1
    structs = {"full": ABC, "small": {**ABC, "D": D}}
    same(load(structs, variables="small"), response(D=D))
    same(load(structs, variables={"A": "full.A"}), response())
    same(load({"F": A, "B": B, "C": C, "D": D}, variables={"A": "F"}), response(D=D))
    same(load({"Af": A, "Bf": B, "Cf": C, "Df": D}, variables={"A": "Af"}), response(D=D))
    same(load({**ABC, "B1": 2 * B}, variables={"B": "B1"}), response(B=2 * B))


@pytest.mark.parametrize(
    ("contents", "keywords", "words"),
    [
        ({"p": ABC, "q": ABC}, {}, "2 systems. Pass variables='p' or variables='q'"),
        ({**ABC, "a": A, "b": B, "c": C}, {}, "2 systems"),
        ({**ABC, "Ad": A, "Bd": B, "Ts": 1}, {}, "2 systems.*'A': 'Ad', 'B': 'Bd'"),
        ({**ABC, "Ad": A, "Bd": B, "Ts": 1}, {"variables": {"A": "A"}}, "may belong to another"),
        ({"Af": A, "Bf": B, "Cf": C}, {}, "variables={'A': 'Af', 'B': 'Bf', 'C': 'Cf'}"),
        ({"x": A}, {}, r"no system.*It holds x \(3x3\)"),
        ({"A": A, "B": B}, {}, "no C.*variables={'C': <name>}"),
        ({"A": A}, {}, "no B and no C"),
        ({**ABC, "A": 1j * A}, {}, "A is complex"),
        ({**ABC, "B": B * np.nan}, {}, "B holds NaN"),
        ({**ABC, "A": np.eye(3), "E": np.eye(3, k=1)}, {}, "improper"),
        ({**ABC, "A": np.ones((3, 3)), "E": np.ones((3, 3))}, {}, "singular"),
        ({**ABC, "E": np.diag([1, 1, 0]), "Ad": A, "delay": 1}, {}, "E is singular"),
        ({**ABC, "E": 2e11}, {}, "variables={'E': None}"),
        ({**ABC, "D": 1}, {}, "every entry or the diagonal"),
        ({**ABC, "C": C.T}, {}, "C is 3x2.*3 columns"),
        ({"a": 1, "b": [1, 2], "c": [1, 2, 3]}, {}, "c is 1x3"),
        ({**ABC, "A": B}, {}, "not square"),
        ({**ABC, "A": np.dstack([A, A])}, {}, "holds 2 matrices"),
        ({**ABC, "B": "text"}, {}, "cannot be used as B"),
        ({**ABC, "Ad": A}, {}, "may be a delayed term"),
        ({**ABC, "Ad": A, "delay": [1, 2]}, {}, "one positive delay for each"),
        ({**ABC, "InputDelay": [0, 0.5, 1]}, {}, "InputDelay"),
        ({**ABC, "InputDelay": [0, 0.5]}, {"sparse": True}, "holds no uncertainty, dead time"),
        ({**ABC, "tau": 2}, {"variables": {"delay": "tau"}}, "'InputDelay': 'tau'"),
        (ABC, {"damping": 0.01}, "damping is for a model with M and K"),
        ({"M": E, "K": A, "D": A, "B": B, "C": C}, {"damping": (1, 0)}, "variables={'D': None}"),
        ({"M": E, "K": A, "Cd": A, "Damp": A, "B": B, "C": C}, {}, "Cd or Damp may be the damping"),
        ({"A": A, "B": B}, {"variables": {"C": np.ones((2, 4))}}, r"variables\['C'\] is 2x4"),
        ({**ABC, "Ts": 0.1}, {"dt": 0.2}, "the file's sample time"),
        ({**ABC, "Ts": 0}, {"dt": True}, "the file's sample time"),
        ({**ABC, "Ts": -3}, {}, "sample time Ts is -3"),
        ({"M": E, "K": A, "B": B, "C": A}, {}, "damping or the output"),
        (ABC, {"variables": {"A": "F"}}, "'F', which is not there"),
        (ABC, {"variables": {"Af": "A"}}, "the key 'Af'"),
        (ABC, {"variables": "plant"}, "no struct or object"),
        ({"p": ABC, "q": ABC}, {"variables": {"A": "A"}}, "p.A or q.A"),
        (ABC, {"dt": -1}, "dt must be"),
        (ABC, {"variables": {"A": "A", "K": A}}, "mixes a first-order model"),
        (ABC, {"variables": {"delay_rate": 0.5}}, "delay_rate but no delayed term"),
        (STRUCTURE, {"variables": {"Ad": A, "delay": 1}}, "need a first-order model"),
        ({**ABC, "B": np.ones((3, 1, 1, 2))}, {}, "too many dimensions"),
        ({**ABC, "controlmr_format": 3}, {}, "Upgrade controlmr"),
        ({"A": sparse.eye_array(6000), "B": np.ones(6000), "C": np.ones(6000)}, {}, "sparse=True"),
    ],
)
def test_an_unclear_or_unusable_file_is_explained(load, contents, keywords, words):
    with pytest.raises(ValueError, match=words):
        load(contents, **keywords)


def test_arguments_of_the_wrong_type(load, tmp_path):
    for keywords in ({"variables": ["A"]}, {"variables": {"A": {}}}, {"dt": "1"}, {"sparse": "no"}):
        with pytest.raises(TypeError, match=next(iter(keywords))):
            load(ABC, **keywords)
    with pytest.raises(TypeError, match="path"):
        mr.load(3)
    with pytest.raises(FileNotFoundError, match="absent"):
        mr.load(tmp_path / "absent.mat")


def test_files_of_other_kinds(tmp_path):
    path = tmp_path / "model.mat"
    savemat(path, ABC)
    cases = {
        path.read_bytes()[:-30]: "damaged",
        b"": "empty",
        b"# Created by Octave 7\n": "-v7",
        b"<html>not found</html>": "not a .mat file",
        b"PK\x03\x04 and nothing more": "damaged",
        b"%%MatrixMarket matrix": "Pass the folder",
        b"Octave-1-L": "Octave's binary",
        b"version https://git-lfs": "git lfs pull",
        b"\x93NUMPY": "single array",
        b"\x1f\x8b and nothing more": "damaged",
    }
    for content, words in cases.items():
        path.write_bytes(content)
        with pytest.raises(ValueError, match=words):
            mr.load(path)


class Toucher:
    """Creates a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Toucher(tmp_path / "touched")])
    np.savez(tmp_path / "beside.npz", **ABC, extra=trap)
    same(mr.load(tmp_path / "beside.npz"), response())
    np.savez(tmp_path / "inside.npz", A=trap, B=B, C=C)
    (tmp_path / "raw.mat").write_bytes(pickle.dumps(trap))
    for name, words in (("inside.npz", "pickled"), ("raw.mat", "not a .mat file")):
        with pytest.raises(ValueError, match=words):
            mr.load(tmp_path / name)
    assert not (tmp_path / "touched").exists()


def test_names_that_python_control_refuses_are_mended_aloud(load):
    names = {"InputName": np.array(["a.b", ""], object), "OutputName": np.array(["y", "y"], object)}
    with pytest.warns(UserWarning, match="renamed"):
        sys = load({**ABC, **names})
    assert (sys.input_labels, sys.output_labels) == (["a_b", "u[1]"], ["y", "y_1"])


def write_set(folder, pattern="{}.mtx"):
    for name, matrix in {"A": sparse.coo_array(A / 2), "B": B, "C": C, "E": E + E.T}.items():
        with (folder / pattern.format(name)).open("wb") as file:
            mmwrite(file, matrix)


@pytest.mark.parametrize("pattern", ["{}.mtx", "rail_{}.MTX", "rail.{}", "rail.{}.mtx"])
def test_matrix_market_names(tmp_path, pattern):
    write_set(tmp_path, pattern)
    (tmp_path / "README.txt").write_text("not a matrix")
    same(mr.load(tmp_path), response(A / 2, E=E + E.T))


def test_only_what_the_model_needs_is_read(tmp_path, monkeypatch):
    write_set(tmp_path)
    others = "notes.txt notes.csv log.csv Data.csv acc.csv beta.csv run_a.csv name.txt main.m x.mtx"
    for name in others.split():
        (tmp_path / name).write_text("1;2,5\n")
    read, read_text = [], folder.read_text

    def spy(file, *most):
        read.extend([] if most else [file.name])
        return read_text(file, *most)

    monkeypatch.setattr(folder, "read_text", spy)
    same(mr.load(tmp_path), response(A / 2, E=E + E.T))
    assert sorted(read) == ["A.mtx", "B.mtx", "C.mtx", "E.mtx"]
    np.savetxt(tmp_path / "sensors.txt", 2 * C)
    same(mr.load(tmp_path, variables={"C": "sensors"}), response(A / 2, C=2 * C, E=E + E.T))
    (tmp_path / "C.mm").write_bytes((tmp_path / "C.mtx").read_bytes())
    with pytest.raises(ValueError, match="two of the folder's files hold the matrix C"):
        mr.load(tmp_path)


@pytest.mark.parametrize(
    "write",
    [
        lambda path, role, M: savemat(path / f"grid_{role}_v2.mat", {role: M, "t": 1}),
        lambda path, role, M: savemat(path / f"case_b_{role}.mat", {role: sparse.csc_array(M)}),
        lambda path, role, M: savemat(path / f"{role}.mat", {"ans": M}),
        lambda path, role, M: savemat(path / f"matrix{ord(role)}.mat", {role: M}),
        lambda path, role, M: np.save(path / f"plant_{role}.npy", M),
    ],
)
def test_a_binary_file_for_each_matrix(tmp_path, write):
    for role, matrix in (ABC | {"D": D}).items():
        write(tmp_path, role, matrix)
    (tmp_path / "results.mat").write_text("damaged")
    same(mr.load(tmp_path), response(D=D))


def test_a_square_m_beside_a_is_asked_about(load, tmp_path):
    np.savez(tmp_path / "heat.npz", **ABC, M=MASS)
    with pytest.raises(ValueError, match="M has the size of A.*'E': 'M'.*'E': None"):
        mr.load(tmp_path / "heat.npz")
    same(mr.load(tmp_path / "heat.npz", variables={"E": "M"}), response(E=MASS))
    same(mr.load(tmp_path / "heat.npz", variables={"E": None}), response())
    with pytest.warns(UserWarning, match="Mass was left out"):
        load({**ABC, "Mass": sparse.csc_array(MASS)}, variables={"A": "A"})
    with pytest.raises(ValueError, match="mass matrix"):
        load(STRUCTURE | {"A": -STIFFNESS})
    divided = -np.linalg.solve(MASS, STIFFNESS)
    same(load(STRUCTURE | {"A": divided}), response(divided))
    same(load({**ABC, "M": np.eye(3), "m": 2}), response())


COORDINATES = (
    "%%MatrixMarket matrix coordinate real general\n% é\n3 3 3\n1 1 -1.5\n2 2 -2e0\n3 3 -3\n"
)


@pytest.mark.parametrize(
    "content",
    [
        COORDINATES.encode("utf-8-sig"),
        COORDINATES.encode("utf-16"),
        COORDINATES.encode("cp1252"),
        COORDINATES.replace("\n", "\r").encode(),
        COORDINATES.replace("\n", " \r\n\r\n").replace(" ", "\t").encode(),
        COORDINATES.replace("-2e0", "-0.2D+01").rstrip().encode(),
        COORDINATES.replace("real", "integer").upper().encode(),
        gzip.compress(COORDINATES.encode(), mtime=0),
    ],
    ids=range(8),
)
def test_matrix_market_spellings(tmp_path, content):
    write_set(tmp_path)
    (tmp_path / "A.mtx").write_bytes(content)
    same(mr.load(tmp_path), response(np.diag([-1.5, -2, -3]), E=E + E.T))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (COORDINATES.replace("-1.5", "-1,5"), "line 4"),
        (COORDINATES.replace("-1.5", "-1 500"), "line 4"),
        (COORDINATES.replace("3 3 -3\n", ""), "3 entries, and it has 2"),
        (COORDINATES.replace("3 3 -3", "4 3 -3"), "cannot be read"),
        (COORDINATES.replace("real", "pattern"), "real numbers"),
        ("%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n1 2 1\n2 1 1", "both triangles"),
        ("1 2 3", "must start with"),
        ("%%MatrixMarket matrix array real general", "no line with the size"),
        ("%%MatrixMarket matrix array real symmetric\n1 2\n1", "marked symmetric but is 1x2"),
    ],
)
@pytest.mark.parametrize("name", ["A.mtx", "E.mtx"])
def test_a_faulty_matrix_market_file_is_never_half_read(tmp_path, name, content, words):
    write_set(tmp_path)
    (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(ValueError, match=words):
        mr.load(tmp_path)


def test_version_7_3(tmp_path):
    matio = pytest.importorskip("matio")
    contents = {"plant": {"A": sparse.csc_array(A), "B": B, "C": C, "D": D}, "t": np.ones((1, 4))}
    matio.save_to_mat(tmp_path / "new.mat", contents, version="v7.3")
    same(mr.load(tmp_path / "new.mat"), response(D=D))


def test_a_real_ss_object(data):
    pytest.importorskip("matio")
    sys = mr.load(data / "formats/ss_object_1.mat")
    assert (sys.dt, sys.input_labels, sys.A[1, 0]) == (0, ["Step"], 1000)
    assert sys.state_labels[2] == "prelab1.Capacitor3.vc"


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("ss_object_1", None),
        ("v73_struct", None),
        ("uss_object", None),
        ("idproc_object", "P2DIZ"),
        ("dead_time_objects", None),
        ("dead_time_objects", "sys"),
        ("../measured/frd_objects", "SV_cl"),
    ],
)
def test_without_the_extra_the_error_says_what_to_install(data, monkeypatch, name, variables):
    monkeypatch.setitem(modules, "matio", None)
    with pytest.raises(ImportError, match=r"controlmr\[matlab\]"):
        mr.load(data / f"formats/{name}.mat", variables=variables)


@pytest.mark.parametrize("name", ["build", "CDplayer", "iss", "pde", "heat-cont"])
def test_slicot_models_have_their_stored_response(data, name):
    stored, sys = (
        loadmat(data / f"slicot/{name}.mat", spmatrix=False),
        mr.load(data / f"slicot/{name}.mat"),
    )
    for k in (0, 5):
        gains = abs(sys(1j * stored["w"][k, 0], squeeze=False))
        np.testing.assert_allclose(gains.ravel("F"), stored["mag"][k], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "keywords", "size"),
    [
        ("slicot/heat-disc.mat", {"dt": True}, (200, 1, 1)),
        ("other/LF10.mat", {}, (36, 1, 1)),
        ("other/ac10.mat", {}, (55, 2, 2)),
        ("other/ih.mat", {}, (21, 10, 11)),
        ("formats/MRdemo2M.mat", {}, (16, 2, 2)),
        ("formats/ABCD_scalar_D.mat", {}, (6, 6, 2)),
        ("formats/rompc_smallSynthetic_FOM.mat", {"variables": {"A": "Af"}, "dt": 1}, (6, 1, 1)),
        ("formats/big_endian_sparse.mat", {}, (270, 3, 3)),
        ("formats/struct_Bu_Du.mat", {}, (4, 2, 2)),
        ("formats/A_and_B_only.mat", {"variables": {"C": np.eye(6)}}, (6, 6, 2)),
        ("mtx/build", {}, (48, 1, 1)),
    ],
)
def test_public_files_open(data, name, keywords, size):
    sys = mr.load(data / name, **keywords)
    assert (sys.nstates, sys.noutputs, sys.ninputs) == size


@pytest.mark.parametrize(
    ("name", "words"),
    [("slicot/MNA_1", "no C.*holds B"), ("slicot/Orr-Som", "no B and no C.*complex")]
    + [("formats/v73_sparse", "no system"), ("formats/v73_struct", "s.c is 1x3")]
    * bool(importlib.util.find_spec("matio")),
)
def test_public_files_with_no_usable_system(data, name, words):
    with pytest.raises(ValueError, match=words):
        mr.load(data / name)
