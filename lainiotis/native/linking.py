# mypy: allow-untyped-defs, allow-untyped-calls, allow-subclassing-any, disable-error-code="attr-defined"
"""A helper is compiled only as far as LLVM's own language, to be linked into kernels.

numba would optimise it and make machine code of it, and do both again for each caller, and for each of theirs.
None of that code is ever run, and it is a third of the wait.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# This leans on numba's private names, so any other release compiles in its own way.
TRIED_RELEASES = {(0, 68)}


class _ForLinking(JITCodeLibrary):
    codegen: Any = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self):
        pass

    def _finalize_final_module(self):
        self._finalized = True

    def get_pointer_to_function(self, _name):
        return 0


class _HelperCompiler(Compiler):
    def __init__(self, typing_context, target_context, _library, *more):
        super().__init__(typing_context, target_context, _ForLinking(target_context.codegen(), "helper"), *more)


LINKED: Any = {"pipeline_class": _HelperCompiler} if numba.version_info.short in TRIED_RELEASES else {}
