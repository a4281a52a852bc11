import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from bidsforge import BidsforgeError
from bidsforge.tables.matlab import MatFile
from bidsforge.testing.matlab import write_mat

FORMS = [{"compress": False}, {"compress": True}, {"hdf5": True}]
SCIPY_FILES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def whole(path, name, size=7):
    return np.concatenate(list(MatFile(path).pieces(name, size)), axis=-1)


@given(
    hnp.arrays(
        st.sampled_from(["u1", "i2", "i4", "f4", "f8"]), hnp.array_shapes(min_dims=2, max_dims=3)
    ),
    st.sampled_from(FORMS),
    st.integers(1, 5),
)
def test_pieces_add_up_to_the_array(tmp_path, array, form, size):
    path = write_mat(tmp_path / "a.mat", {"before": "text", "x": array, "after": 1.0}, **form)
    np.testing.assert_array_equal(whole(path, "x", size), np.atleast_1d(array.squeeze()))


@pytest.mark.parametrize(
    "name",
    [
        "test3dmatrix_6.1_SOL2.mat",
        "test3dmatrix_7.4_GLNX86.mat",
        "testmatrix_6.5.1_GLNX86.mat",
        "testminus_7.1_GLNX86.mat",
        "testdouble_6.1_SOL2.mat",
    ],
)
def test_files_that_matlab_wrote_read_as_in_scipy(name):
    if not (path := SCIPY_FILES / name).is_file():
        pytest.skip("SciPy is installed without its test files")
    variable = name.partition("_")[0]
    expected = np.atleast_1d(scipy.io.loadmat(path)[variable].squeeze())
    np.testing.assert_array_equal(whole(path, variable, 2), expected)


def test_a_version_7_3_file_that_matlab_wrote():
    if not (path := SCIPY_FILES / "testhdf5_7.4_GLNX86.mat").is_file():
        pytest.skip("SciPy is installed without its test files")
    np.testing.assert_allclose(whole(path, "testdouble", 4), np.arange(9) * np.pi / 4)


@pytest.mark.parametrize("form", FORMS)
def test_structs_cells_and_text_are_the_same_in_every_version(tmp_path, form):
    fields = {"unit": "µV", "names": ["G1", "AIT12"], "inner": {"rate": 2000.0}}
    first, second = (write_mat(tmp_path / n, {"S": fields}, **form) for n in ("a.mat", "b.mat"))
    assert MatFile(first).read("S") == fields
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.parametrize("form", FORMS)
def test_memory_does_not_grow_with_the_array(tmp_path, form):
    file = MatFile(write_mat(tmp_path / "a.mat", {"x": np.arange(2e6) % 1000}, **form))
    file.array_shape("x")
    tracemalloc.start()
    total = sum(piece.sum() for piece in file.pieces("x", 20_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 2000 * 499_500
    assert peak < 1.5e6


@pytest.mark.parametrize("form", FORMS)
def test_a_cut_file_is_refused(tmp_path, form):
    path = write_mat(tmp_path / "a.mat", {"x": np.random.default_rng(0).random(5000)}, **form)
    content = path.read_bytes()
    for size in (0, 100, 132, 200, len(content) - 9):
        path.write_bytes(content[:size])
        with pytest.raises(BidsforgeError, match="Not a readable MATLAB file"):
            whole(path, "x", 1000)


def test_a_flipped_bit_in_compressed_samples_is_refused(tmp_path):
    path = write_mat(tmp_path / "a.mat", {"x": np.random.default_rng(0).random(50_000)})
    content = bytearray(path.read_bytes())
    content[128 + struct.unpack_from("<I", content, 132)[0] // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(BidsforgeError, match=r"damaged|truncated"):
        whole(path, "x", 1000)


@pytest.mark.parametrize("value", ["text", {"a": 1.0}, np.empty((0, 0)), np.array([1j, 2])])
def test_what_is_not_real_numbers_is_refused(tmp_path, value):
    with pytest.raises(BidsforgeError, match="does not hold real numbers"):
        whole(write_mat(tmp_path / "a.mat", {"x": value}), "x")
