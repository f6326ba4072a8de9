"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import fastdna
from tests.io.specimens import bam, bgzf
from tests.pools import COMMAND, ROOT, Pool, environment, noise

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


@pytest.fixture
def shell(here, tmp_path):
    """Runs a script with `fastdna` on its path, and any further programs given as scripts."""
    (tmp_path / "bin").mkdir()

    def run(script, **programs):
        for name, body in {"fastdna": f'exec {shlex.join(COMMAND)} "$@"', **programs}.items():
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        path = f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(["bash", "-euo", "pipefail", "-c", script], env=environment(PATH=path), check=True)

    return run


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python", "sh")], ids=lambda page: page.name)
def test_examples(page, shell):
    names = {}
    for language, code in blocks(page, "python", "sh"):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif "-m venv" not in code:  # installing is for .ci/run and .ci/packaging
            shell(code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert all(f"({page.relative_to(ROOT).as_posix()})" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_basecaller_recipe(shell):
    pool = Pool(noise(3000))
    Path("calls.bam").write_bytes(bgzf(bam(pool.strands)))
    [recipe] = [code for _, code in blocks(ROOT / "docs/reference/scaling.md", "console") if "dorado" in code]
    shell(recipe, dorado="cat calls.bam")
    assert Path("restored").read_bytes() == pool.data


@pytest.mark.parametrize("source", ["data/notes", "data"])
def test_the_snakemake_recipe(shell, source):
    """Through Snakemake if it is installed, and otherwise by filling in the rule's command."""
    for folder in ("data", "runs", "restored", "reports"):
        os.mkdir(folder)
    Path("data/notes").write_bytes(noise(3000))
    fastdna.encode(source, "pool.txt")
    fastdna.simulate("pool.txt", "runs/a.fastq.gz")
    [(_, rule)] = blocks(ROOT / "docs/reference/scaling.md", "snakemake")
    if shutil.which("snakemake"):
        Path("Snakefile").write_text(rule)
        shell("TMPDIR=$PWD XDG_CACHE_HOME=$PWD snakemake --cores 2 restored/a")
    else:
        plain = rule.replace("{sample}", "a").replace(":q}", "}")
        fields = dict(re.findall(r'(\w+):\s+(?:directory\()?"(.*)"', plain))
        shell(fields["shell"].format(**fields, threads=2))
    assert Path("restored/a/content", "notes" if source == "data" else "").read_bytes() == noise(3000)
    assert Path("reports/a.json").exists()


def test_the_command_of_the_nextflow_recipe(shell):
    pool = Pool(noise(3000))
    os.mkdir("reads")
    os.symlink(Path(pool.path).absolute(), "reads/a.parquet")  # as Nextflow stages an input
    [(_, process)] = blocks(ROOT / "docs/reference/scaling.md", "nextflow")
    shell(process.split('"""')[1].replace("${task.cpus}", "2").replace("${task.memory.toBytes()}", str(4 << 30)))
    content, report = re.findall(r"path\('(.*)'\), emit", process)
    assert Path(content).read_bytes() == pool.data and Path(report).exists()
