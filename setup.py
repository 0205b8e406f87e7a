"""Builds the extensions. They are optional, so whatever goes wrong leaves the NumPy twins."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_ext import build_ext


def blas_int() -> str:
    """SciPy names the integer of its BLAS from 1.18, when it may have 64 bits."""
    import scipy

    declarations = Path(scipy.__file__).parent / "linalg" / "cython_blas.pxd"
    if "blas_int" in declarations.read_text("utf-8"):
        return "from scipy.linalg.cython_blas cimport blas_int\n"
    return "ctypedef int blas_int\n"


class OptionalBuild(build_ext):
    def build_extensions(self) -> None:
        """setuptools forgives only the C compiler's errors, and not Cython's."""
        try:
            from Cython.Build import cythonize

            scratch = Path(self.build_temp)
            scratch.mkdir(parents=True, exist_ok=True)
            (scratch / "blas_int.pxi").write_text(blas_int(), "utf-8")
            for extension in self.extensions:
                (translated,) = cythonize(
                    extension, build_dir=str(scratch), include_path=[".", str(scratch)], force=True
                )
                extension.sources = translated.sources
        except Exception as error:
            self.warn(f"the extensions are left out, as Cython has failed: {error!r}")
            return
        self.parallel = True
        super().build_extensions()


setup(cmdclass={"build_ext": OptionalBuild})
