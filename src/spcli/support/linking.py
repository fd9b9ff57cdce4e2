"""Make each kernel call its own copy of its subroutines.

numba compiles a subroutine alone, copies it into each kernel that calls it, and optimises the copy again, which under
fastmath can move a last digit. The copies share a name, and a process uses the first that it meets: the lone one if
it compiled the kernel, and another if it read the kernel from disk. Results would depend on the state of the cache.
"""

from contextlib import suppress
from typing import Any

from numba.core.compiler import Compiler


class OwnCopies(Compiler):  # type: ignore[misc]
    """This leans on numba's internals. On one that is built otherwise, only those last digits are at stake."""

    def compile_extra(self, function: Any) -> Any:
        with suppress(AttributeError):
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            library.enable_object_caching()
            optimise = library._optimize_final_module

            def optimise_and_hide() -> None:
                optimise()
                for each in library._final_module.functions:
                    if each.name.startswith("_Z") and each.linkage.name == "linkonce_odr":
                        each.linkage = "internal"

            library._optimize_final_module, self.state.library = optimise_and_hide, library
        return super().compile_extra(function)
