"""The manual's examples run, its flags exist and its links lead somewhere."""

import filecmp
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import typer

from lzoom_cli.cli.main import app
from tests import manual_inputs
from tests.support import ROOT, lzoom, program
from tests.view.clients import Client, running

PAGES = sorted(
    str(page.relative_to(ROOT)) for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
)
INSTALL = "pip install .\n"
COMMANDS = typer.main.get_command(app).commands


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("lzoom ")]


def is_plain(text):
    return all(
        line.startswith("lzoom ") and not set(line) & set("|$")
        for line in text.replace("\\\n", " ").splitlines()
    )


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in "sample_data", "docs":
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run_in_bash(script):
    """As one task of a job, with whatever it leaves running ended afterwards."""
    program("jq", package="jq")
    job = {"SLURM_ARRAY_TASK_ID": "0", "SLURM_CPUS_PER_TASK": "1", "SLURMD_NODENAME": "127.0.0.1"}
    job["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    words = "bash", "-ec", f'srun() {{ "$@"; }}\n{script}'
    with subprocess.Popen(words, env=os.environ | job, start_new_session=True) as shell:
        try:
            assert shell.wait(300) == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_the_shell_examples(page, checkout):
    examples = [text for text in blocks(page, "sh") if text != INSTALL]
    manual_inputs.OF_PAGE.get(page, lambda _: None)(checkout)
    for text in blocks(page, "toml"):
        Path(text.split()[1]).write_text(text)
    for text in blocks(page, "csv"):
        Path("boxes.csv").write_text(text)
    if all(map(is_plain, examples)):
        for words in commands("".join(examples)):
            if words[0] == "view":
                with running(*words[1:]) as (address, _):
                    assert Client(address).overview()["shape"]
            else:
                lzoom(*words)
    else:
        run_in_bash("".join(examples))
    for name in re.findall(r"(?<!set) (?:-o|--figure) (\w[\w.]*)", "".join(examples)):
        assert Path(name).exists()


def test_an_install_holds_the_samples(tmp_path):
    """The README's command, with this environment's packages in place of new ones."""
    assert INSTALL in blocks("README.md", "sh")
    flags = "--no-deps", "--no-build-isolation", "--no-index", "--no-compile", "--target", tmp_path
    subprocess.run([sys.executable, "-m", *INSTALL.split(), *flags], cwd=ROOT, check=True)
    subprocess.run([sys.executable, "-m", "lzoom_cli", "samples"], cwd=tmp_path, check=True)
    for folder in tmp_path, tmp_path / "lzoom_cli":
        assert filecmp.cmp(*(at / "sample_data" / "phantom-3d.nii.gz" for at in (folder, ROOT)))


def test_samples_overwrite_nothing(tmp_path):
    (tmp_path / "phantom.dcm").write_text("mine")
    assert "phantom.dcm exists" in lzoom("samples", tmp_path, expect=2).err
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


def test_the_warnings_that_are_explained_exist():
    sources = "".join(file.read_text("utf-8") for file in ROOT.glob("lzoom_cli/**/*.py"))
    sources = re.sub(r'"\s+f?"', "", sources)
    quoted = re.findall(
        r"^\| `(.*?)`", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE
    )
    assert len(quoted) > 10
    assert [text for text in quoted if text not in sources] == []


def test_the_benchmarks_that_are_named_exist():
    named = set(re.findall(r"benchmarks\.(\w+)", (ROOT / "docs/benchmarks.md").read_text("utf-8")))
    assert len(named) > 10
    assert named - {"NAME"} <= {file.stem for file in ROOT.glob("benchmarks/*.py")}


def test_the_python_example(checkout):
    [example], names = blocks("docs/how-to/python.md", "python"), {}
    exec(example, names)
    assert names["box"].misfit < names["box"].misfit_before
    assert names["best"] in names["path"][1:-1]
    assert names["lz"].read("box.nii.gz").pixels == pytest.approx(
        names["box"].image.pixels, abs=1e-3
    )
    assert (names["lz"].read("spread.nii").pixels > 0).all()


def test_the_notebook(checkout):
    names = {}
    exec("".join(blocks("docs/how-to/notebook.md", "python")), names)
    assert names["step"].iterations == 3 < names["ring"].iterations
    own, direct = (
        names["lz"].compare(names[name], names["truth"])["rmse"] for name in ("own", "direct")
    )
    assert own < direct


@pytest.mark.parametrize("page", PAGES)
def test_flags_and_links(page):
    for name, *words in commands("".join(blocks(page, "sh"))):
        known = {flag for option in COMMANDS[name].params for flag in option.opts}
        own = words[: words.index("|")] if "|" in words else words
        assert {word.split("=")[0] for word in own if word.startswith("--")} <= known | {"--help"}
    for target, anchor in re.findall(
        r"\]\(([^):#]*)#?([^):]*)\)", (ROOT / page).read_text("utf-8")
    ):
        file = (ROOT / page).parent / target if target else ROOT / page
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_an_example(name):
    example = " ".join(lzoom(name, "--help").out.split()).rpartition("Example: ")[2].split()
    assert example[:2] == ["lzoom", name]
    known = {flag for option in COMMANDS[name].params for flag in option.opts}
    assert {word for word in example if word.startswith("--")} <= known


def test_the_bare_command_lists_the_others():
    assert set(COMMANDS) <= set(lzoom().out.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_each_flag_once_and_a_switch_bare(name):
    text = lzoom(name, "--help").out
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    flags = [flag for each in COMMANDS[name].params for flag in each.opts if flag.startswith("--")]
    assert sorted(listed) == sorted(flags)
    assert re.search(r"^  --json  +Print", text, re.MULTILINE)


def test_help_starts_with_the_common_flags():
    first = lzoom("zoom", "--help").out.split("Most runs")[1].split("\n\n")[0]
    assert "--roi-mm" in first
    assert "--solver" not in first
