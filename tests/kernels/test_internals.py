"""What we rely on inside Numba and llvmlite. These must pass before their upper bounds are raised."""

import inspect
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numba
import numpy as np
import pytest
from llvmlite import ir
from numba.core import cgutils

from nrm_kernels.core import compilers, lanes
from nrm_kernels.core.jit import helper
from nrm_kernels.core.random import open_stream
from nrm_kernels.core.raw import raw

OVERRIDES = [
    (compilers.KernelCompiler, "compile_extra"),
    (compilers._Unoptimised, "_optimize_final_module"),
    (compilers._Unoptimised, "_get_module_for_linking"),
]


@pytest.mark.parametrize(("ours", "name"), OVERRIDES)
def test_numba_still_has_and_calls_the_methods_that_we_override(ours, name):
    method = vars(ours)[name]
    assert list(inspect.signature(getattr(ours.__base__, name)).parameters) == list(
        inspect.signature(method).parameters
    )
    double = helper(lambda value: 2 * value)
    with mock.patch.object(ours, name, autospec=True, side_effect=method) as spy:
        assert numba.njit(pipeline_class=compilers.KernelCompiler)(lambda value: double(value))(21) == 42
    assert spy.called


def demanding(method, keyword):
    """Refuse our own calls that leave the type to the pointer, as llvmlite will. Numba's are its own affair."""

    def checked(*args, **options):
        caller = next(frame for frame in inspect.stack(0)[1:] if frame.frame.f_code is not cgutils.gep.__code__)
        is_ours = Path(caller.filename).parent == Path(lanes.__file__).parent
        assert keyword in options or not is_ours, f"{caller.filename}:{caller.lineno} lacks {keyword}="
        return method(*args, **options)

    return checked


def use_every_pointer(table, positions, first, last, found):
    lanes.prefetch(table, 0)
    lanes.store(found, 0, lanes.look_up(raw(table), len(table), lanes.load(positions, 0)))
    stream = open_stream(np.uint64(7))
    return lanes.spans_holding(first, last, 1, 5, 16), stream[0], stream[1]


def check_without_typed_pointers():
    assert str(ir.FloatType().as_pointer()) == "ptr"
    ir.IRBuilder.load = demanding(ir.IRBuilder.load, "typ")
    ir.IRBuilder.gep = demanding(ir.IRBuilder.gep, "source_etype")
    table, positions = np.arange(256, dtype=np.float32) / 2, np.arange(16, dtype=np.uint32) * 17
    first, found = np.arange(17, dtype=np.uint16), np.empty(16, np.float32)
    assert numba.njit(use_every_pointer)(table, positions, first, first + 2, found) == (0b11100, 7, 7)
    assert (found == table[positions]).all()


def test_intrinsics_work_with_opaque_pointers():
    opaque = {"LLVMLITE_ENABLE_OPAQUE_POINTERS": "1", "LLVMLITE_ENABLE_IR_LAYER_TYPED_POINTERS": "0"}  # 0.44, and later
    script = f"import runpy; runpy.run_path({__file__!r})['check_without_typed_pointers']()"
    subprocess.run([sys.executable, "-c", script], env=os.environ | opaque, check=True)
