"""The parts of the build that pyproject.toml cannot state."""

import os
import sys
from glob import glob
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("FRACFRAME_CHECKED") == "1"  # bounds checks, for debugging the core
PLUGINS = find_packages("plugins", exclude=["example", "example.*"])

EXTENSIONS = [
    Extension(
        f"fracframe._{source.stem}",
        [source.as_posix()],
        include_dirs=["ext"],
        depends=sorted(glob("ext/*.h")),
        extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"],
    )
    for source in sorted(Path("ext").glob("*.pyx"))
]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
}


class TranslateAndBuild(build_ext):
    """Cython runs only when something is built, and not for an sdist or for the metadata."""

    def run(self):
        made = cythonize(self.extensions, build_dir="build/cython", compiler_directives=DIRECTIVES)
        for extension, translated in zip(self.extensions, made, strict=True):
            extension.sources, extension.depends = translated.sources, translated.depends
        super().run()


setup(
    packages=[
        *find_packages(include=["fracframe", "fracframe.*"]),
        "fracframe_plugins",
        *(f"fracframe_plugins.{name}" for name in PLUGINS),
    ],
    package_dir={"fracframe": "fracframe", "fracframe_plugins": "plugins"},
    package_data={"": ["py.typed", "*.pyi", "*.toml", "templates/*"]},
    include_package_data=False,
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=EXTENSIONS,
    cmdclass={"build_ext": TranslateAndBuild},
)
