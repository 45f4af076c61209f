import h5py
import numpy as np
import pytest
from data_files.made_up import save_hdf5, save_npy, save_text

from hpcgaps._data.psd_table import read_psd_table
from hpcgaps._errors import InputError

FREQUENCY, A, E = [1e-3, 2e-3], [1e-42, 2e-42], [3e-42, 4e-42]


def listed(path):
    return {name: np.array(pair).tolist() for name, pair in read_psd_table(path, ["A", "E"]).items()}


def test_a_column_for_each_channel(tmp_path):
    np.savez(tmp_path / "a.npz", psd_E=E, f=FREQUENCY, psd_A=A)
    posterior = {
        "noise/A/frequency": FREQUENCY,
        "noise/A/psd": A,
        "noise/E/frequency": FREQUENCY,
        "noise/E/psd": E,
    }
    for path in (
        tmp_path / "a.npz",
        save_npy(tmp_path / "a.npy", np.c_[FREQUENCY, A, E]),
        save_text(tmp_path / "a.csv", "f [mHz];S_E [1/Hz];S_A [1/Hz]\n0;0;0\n1;3e-42;1e-42\n2,0;4e-42;2e-42\n"),
        save_hdf5(tmp_path / "posterior.h5", posterior),
    ):
        assert listed(path) == {"A": [FREQUENCY, A], "E": [FREQUENCY, E]}


def test_two_columns_serve_every_channel(tmp_path):
    path = save_text(tmp_path / "a.txt", "0 inf\n1e-3 1e-42\n2e-3 2e-42\n")
    assert listed(path) == {"A": [FREQUENCY, A], "E": [FREQUENCY, A]}


def test_hertz_are_converted_and_zeros_beyond_a_cutoff_dropped(tmp_path):
    rows = np.c_[[1e-4, 2e-4, *FREQUENCY, 1], np.array([0, 0, *A, 0]) * 2.816e14**2]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="f [Hz],S_A [Hz^2/Hz]")
    np.testing.assert_allclose(listed(tmp_path / "a.csv")["E"], [FREQUENCY, A])


def test_a_factor_in_the_unit_counts(tmp_path):
    path = save_text(tmp_path / "a.csv", "f [mHz],S_A [1e-42 / Hz]\n1,1\n2,2\n")
    np.testing.assert_allclose(listed(path)["A"], [FREQUENCY, A])


def test_a_table_has_the_data_file_s_definition_of_a_and_e(tmp_path):
    path = save_npy(tmp_path / "a.npy", np.c_[FREQUENCY, A])
    np.testing.assert_allclose(read_psd_table(path, ["A"], "x-aligned")["A"][1], 1.5 * np.array(A))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 1\n1 1\n", "line 2: the frequency does not increase"),
        ("-1 1\n1 1\n", "line 1: the frequency is not a positive"),
        ("0 0\n1 1\n2 0\n3 1\n", "line 3: the PSD of A is not a positive"),
        ("1 nan\n2 1\n", "line 1: the PSD of A is not a positive"),
        ("0 1\n1 1\n", "two or more frequencies"),
        ("f,A,T\n1,1,1\n2,1,1\n", "no column is the PSD of E; there are: f, A, T"),
        ("f,S_T\n1,1\n2,1\n", "no column is the PSD of A"),
        ("f,noise [1/rtHz]\n1,1\n2,1\n", "amplitude spectrum"),
        ("f,ASD\n1,1\n2,1\n", "amplitude spectrum"),
    ],
)
def test_bad_tables(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        listed(save_text(tmp_path / "a.txt", text))


@pytest.mark.parametrize("stored", ["AET", "XYZ"])
def test_mojito_s_estimates_of_the_noise(tmp_path, stored):
    """They are covariances in Hz²/Hz, here of two days whose level differs, and of one without an estimate."""
    frequency, laser = np.geomspace(1e-5, 1, 50), 2.8e14
    psds = 1e-40 * np.array([frequency, 2 * frequency, frequency**2])
    to_aet = np.array([[-1, 0, 1], [1, -2, 1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
    matrices = {"AET": np.eye(3) * psds.T[:, None]}
    matrices["XYZ"] = to_aet.T @ matrices["AET"] @ to_aet
    days = laser**2 * np.multiply.outer([0.5, 1.5, 0], matrices[stored]).astype(complex)
    path = save_hdf5(tmp_path / "a.h5", {f"noise_estimates/{stored}": days}, laser_frequency=laser)
    with h5py.File(path, "a") as file:
        file.create_group("noise_estimates/log_frequency_sampling").attrs.update(fmin=1e-5, fmax=1.0, size=50)
    found = read_psd_table(path, ["A", "E"]) | read_psd_table(path, ["X"])
    for name, expected in {"A": psds[0], "E": psds[1], "X": matrices["XYZ"][:, 0, 0]}.items():
        np.testing.assert_allclose(found[name], [frequency, expected], rtol=1e-9)
