"""Compiled kernels are reused until something that went into them changes."""

import importlib
import os
import shutil
import subprocess
import sys

import grimp
import pytest

from lzoom_cli.util.sources import source_hashes
from tests.support import ROOT

MODULES = {
    "loop": (
        "from lzoom_cli.inner import scaled\nfrom lzoom_cli.util.jit import kernel\n"
        "@kernel\ndef outer(x):\n    return scaled(x)\n"
    ),
    "inner": (
        "from numba import njit\nfrom lzoom_cli.constants import GAIN\n"
        "@njit(inline='always')\ndef scaled(x):\n    return GAIN * x + 1\n"
    ),
    "constants": "GAIN = 2\n",
    "unrelated": "GAIN = 2\n",
}


class Install:
    """A copy of lzoom's utilities, beside a kernel that draws on two other files."""

    def __init__(self, folder):
        self.package, self.cache = folder / "lzoom_cli", folder / "cache"
        no_cache = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "lzoom_cli" / "util", self.package / "util", ignore=no_cache)
        for name, source in (MODULES | {"__init__": ""}).items():
            (self.package / f"{name}.py").write_text(source)

    def run(self, **variables):
        """The kernel's value at 10, and whether it came from the cache."""
        script = "from lzoom_cli.loop import outer; print(outer(10), len(outer.stats.cache_hits))"
        # Without -B, Python's own bytecode would outlive an edit that keeps size and time.
        said = subprocess.check_output(
            [sys.executable, "-B", "-c", script],
            cwd=self.package.parent,
            env=os.environ | {"NUMBA_CACHE_DIR": str(self.cache)} | variables,
        )
        value, hits = map(int, said.split())
        return value, bool(hits)

    def edit(self, name, old, new):
        """Change a file, but neither its size nor its time."""
        file = self.package / name
        before, source = file.stat(), file.read_text()
        assert old in source
        file.write_text(source.replace(old, new))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert file.stat().st_size == before.st_size


@pytest.fixture
def install(tmp_path):
    install = Install(tmp_path)
    assert install.run() == (21, False)
    return install


def test_a_change_in_another_file_reaches_the_kernel(install):
    install.edit("unrelated.py", "2", "3")
    assert install.run() == (21, True)
    install.edit("inner.py", "+ 1", "+ 5")
    assert install.run() == (25, False)
    install.edit("constants.py", "2", "3")
    assert install.run() == (35, False)


def test_another_version_or_other_flags_compile_again(install):
    install.edit("util/version.py", '= "', '="9')
    assert install.run() == (21, False)
    install.edit("util/jit.py", '"arcp"', '"ninf"')
    assert install.run() == (21, False)
    assert install.run(NUMBA_BOUNDSCHECK="1") == (21, False)
    assert install.run() == (21, True)


def test_stale_files_are_removed_and_no_others(install):
    [stale] = install.cache.rglob("*.nbc")
    others = {stale.with_name(name) for name in ("loop.cpython-311.pyc", "loops.0.0.nbc")}
    for file in *others, stale.with_name("loop.renamed-4.py311.0.nbc"):
        file.touch()
    (install.package / "loop.py").write_text("\n" + MODULES["loop"])
    install.run()
    files = set(stale.parent.iterdir())
    assert others < files and len(files - others) == 1 and stale not in files


@pytest.mark.parametrize(
    "statement",
    [
        "import pack.sub.other as other",
        "import os, pack.sub.other",
        "from pack.sub import (\n    first,  # (a remark)\n    other,\n)",
        "from . import other",
        "from ..sub.other import VALUE",
        "if True:\n    from pack.sub.other import VALUE",
        "from pack import VALUE",
    ],
)
def test_every_form_of_import_is_followed(tmp_path, statement):
    folder = tmp_path / "pack" / "sub"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").write_text("from .sub.other import VALUE\n")
    (folder / "other.py").write_text("from pack.sub import start\n")
    (folder / "start.py").write_text(f"import library\n{statement}\n")
    (tmp_path / "library.py").touch()
    found = source_hashes("pack.sub.start", folder / "start.py")
    assert set(found) - {"pack"} == {"pack.sub.start", "pack.sub.other"}


def test_lzooms_kernels_are_keyed_on_all_that_they_import():
    graph = grimp.build_graph("lzoom_cli", cache_dir=None)
    modules = graph.find_modules_that_directly_import("lzoom_cli.util.jit")
    assert len(modules) > 10
    for name in modules:
        found = source_hashes(name, ROOT / importlib.import_module(name).__file__)
        assert graph.find_upstream_modules(name) <= set(found)
