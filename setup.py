"""Compile the kernels. CAA_BOUNDS_CHECK=1 builds them with bounds checks on."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("CAA_BOUNDS_CHECK") == "1"
numpy_root = Path(np.__file__).parent
# The checked build is only tested, so it is compiled for less time. Neither -f flag changes a
# result; they let loops with sqrt and selects be vectorised.
flags = ["-O1" if checked else "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]

kernels = Extension(
    "*",
    ["caa/_kernels/*.pyx"],
    include_dirs=[np.get_include(), "caa/_kernels"],
    library_dirs=[str(numpy_root / "random" / "lib"), str(numpy_root / "_core" / "lib")],
    libraries=["npyrandom", "npymath"],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
    extra_compile_args=[] if sys.platform == "win32" else flags,
)

setup(
    ext_modules=cythonize(
        [kernels],
        build_dir="build/checked" if checked else "build/fast",
        # Elsewhere worker processes would run this script again.
        nthreads=os.cpu_count() if sys.platform == "linux" and sys.version_info < (3, 14) else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count(), "force": checked}},
)
