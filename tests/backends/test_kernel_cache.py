"""A kernel is read from disk only if it is just as it was written."""

from functools import partial
from pathlib import Path

import numba
import pytest

from napari_primaldual._backends.cpu import llvm_codegen
from napari_primaldual._backends.cpu.kernel_cache import compiled, compiled_callback

DAMAGES = {
    "emptied": lambda stored: b"",
    "cut short": lambda stored: stored[: len(stored) // 2],
    "one bit of machine code": lambda stored: (
        stored[:700] + bytes([stored[700] ^ 1]) + stored[701:]
    ),
}


def doubled(x):
    return 2 * x


def was_read(value=21):
    """Whether a new process would find the kernel on disk. Its answer is right either way."""
    kernel = compiled(partial(numba.njit, nogil=True), doubled)
    assert kernel(value) == 2 * value
    return bool(kernel.stats.cache_hits)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_kernel_is_compiled_again_and_mended(damage, folder):
    assert not was_read()
    (file,) = folder.rglob("*.kernel")
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert not was_read()
    assert was_read()


def test_a_kernel_is_not_taken_for_that_of_other_types(folder):
    assert [was_read(1), was_read(1.5)] == [False, False]
    one, other = folder.rglob("*.kernel")
    one.write_bytes(other.read_bytes())
    assert sorted([was_read(1), was_read(1.5)]) == [False, True]


def test_a_kernel_of_another_numba_is_replaced(folder, monkeypatch):
    was_read()
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert not was_read()
    assert len(list(folder.rglob("*.kernel"))) == 1


def test_a_file_that_cannot_be_replaced_fails_nothing(folder, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "replace", refuse)
    assert not was_read()
    assert [path for path in folder.rglob("*") if path.is_file()] == []


def test_callbacks_are_kept_too():
    made = [compiled_callback(numba.intp(numba.intp), doubled) for _ in range(2)]
    assert [(one.ctypes(4), one.cache_hits) for one in made] == [(8, 0), (8, 1)]


def test_no_avx_instruction_is_written_where_numba_has_turned_avx_off(monkeypatch):
    monkeypatch.setattr(numba.config, "ENABLE_AVX", False)
    monkeypatch.setattr(numba.config, "CPU_FEATURES", None)
    assert not any(name.startswith("+avx") for name in llvm_codegen._features.__wrapped__())
