"""`encode`: a file, a folder or a stream to a pool of strands."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import PathLike, check_output, is_stream, refuse_folder
from fastdna.jobs.encoding.content import Staged, compress_if_smaller, digest, needs_spooling, pack, spool
from fastdna.jobs.encoding.oligos import PoolPart, join_parts, write_part
from fastdna.jobs.pool_table import PoolForm, describe_pool
from fastdna.jobs.running.budget import DEFAULT_MEMORY
from fastdna.jobs.running.report import Progress, Report, Run, reporting
from fastdna.jobs.running.settings import Pair, describe_settings, pool_settings
from fastdna.jobs.running.site import Site, drafted, open_site
from fastdna.pool.design import Settings, design, plan_layout
from fastdna.pool.seal import MOST_TRY_BITS
from fastdna.pool.strands import TriesExhaustedError

_MOST_BLOCKS_A_PART = 32


def encode(
    source: PathLike,
    pool: PathLike,
    *,
    code: str = "edit",
    length: int = 150,
    parity: float = 0.15,
    primers: Pair | None = None,
    max_run: int = 4,
    gc: Pair = (0.4, 0.6),
    avoid: Pair | None = (),
    allow_primer_ends: bool = False,
    check_bits: int = 16,
    compress: bool = False,
    format: str | None = None,
    vendor: str | None = None,
    parts: bool = False,
    parquet_compression: str | None = None,
    verify: bool = False,
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    scheduler: Any = None,
    report: PathLike | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Store `source` (a file, a folder, or "-" for standard input) as the pool file `pool`, and return the report.

    The keywords are the options of `fastdna encode`. The same content and settings always give the same strands.
    """
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    source, pool = os.fspath(source), os.fspath(pool)
    with reporting("encode", arguments, report, force, progress, (source, pool)) as run:
        settings = pool_settings(code, length, parity, primers, max_run, gc, avoid, allow_primer_ends, check_bits)
        format = format or ("parquet" if parts and not Path(pool).suffix else None)
        form = PoolForm.for_path(pool, format, vendor, parquet_compression, describe_settings(settings))
        if parts and form.format != "parquet":
            raise UsageError(f"--parts writes a folder of Parquet files, not of {form.format}")
        if is_stream(pool) and (verify or parts or scheduler is not None):
            raise UsageError("--verify, --parts and --scheduler need the pool's name, and cannot write to a stream")
        if not parts:
            refuse_folder(pool)
        check_output(pool, force, [source])
        plan_layout(settings, 0)  # refuses rules that cannot be met, before a large input is read

        with open_site(threads, memory, tmp, scheduler) as site:
            _refuse_scratch_inside(source, site)
            staged = _stage(source, compress, site, run)
            if not (verify or parts or scheduler is not None):
                _write_pool(staged, settings, pool, form, force, False, site, run)
                return run.report
            with drafted(pool, force, folder=parts) as draft:
                _write_pool(staged, settings, draft, form, True, parts, site, run)
                if verify:
                    _verify(draft, settings, site, run)
    return run.report


def _refuse_scratch_inside(source: str, site: Site) -> None:
    if os.path.isdir(source) and Path(source).resolve() in site.means.scratch.resolve().parents:
        raise UsageError(f"scratch files would go inside {source} and be stored with it; give --tmp another folder")


def _stage(source: str, compress: bool, site: Site, run: Run) -> Staged:
    if needs_spooling(source):
        with run.timings.stage("spool", "bytes") as tally:
            staged = spool(source, site.means)
            tally.items = staged.size
    elif os.path.isdir(source):
        with run.timings.stage("pack", "bytes") as tally:
            staged = site.once(pack, (source, Path(source).absolute()))
            tally.items = staged.size
    else:
        staged = Staged(source, Path(source).absolute(), os.path.getsize(source))
    if compress:
        with run.timings.stage("compress", "bytes", staged.size):
            staged = site.once(compress_if_smaller, staged)
    return staged


def _write_pool(
    staged: Staged, settings: Settings, path: PathLike, form: PoolForm, force: bool, parts: bool, site: Site, run: Run
) -> None:
    """If a strand uses up its tries, which is rare, double their limit and start again."""
    try_bits = 0
    while True:
        layout = plan_layout(settings, staged.size, try_bits)
        with run.timings.stage("digest", "bytes", staged.size):
            content, checksums = site.once(digest, (staged, layout.block_bytes))
        manifest = design(settings, content, try_bits)
        run.report.update(pool=describe_pool(manifest), sha256=content.digest.hex())
        run.report["strands"]["total"] = manifest.strands
        whole = PoolPart(staged, manifest, settings.rules, range(layout.blocks), checksums, path, form, force)
        try:
            return _write_files(whole, parts, site, run)
        except TriesExhaustedError as error:
            try_bits = layout.try_bits + 1
            if try_bits > MOST_TRY_BITS:
                raise FastDNAError(f"{error}; ease the rules") from None
            if is_stream(path):
                raise FastDNAError(f"{error}, and a stream cannot start again; write the pool to a file") from None


def _write_files(whole: PoolPart, parts: bool, site: Site, run: Run) -> None:
    advance = run.counter("strands written", whole.manifest.strands)
    if not parts and site.cluster is None:
        run.timings.add(write_part(whole, site.means, advance))
        return
    folder = Path(whole.path) if parts else site.means.scratch
    form = whole.form if parts else PoolForm("parquet")
    blocks = len(whole.blocks)
    size = max(1, min(_MOST_BLOCKS_A_PART, blocks // 16))
    tasks = [
        replace(
            whole,
            blocks=whole.blocks[first : first + size],
            checksums=whole.checksums[first : first + size],
            path=folder / f"part-{first // size:06}-{whole.manifest.name}.parquet",
            form=form,
        )
        for first in range(0, blocks, size)
    ]
    for stages in site.each(write_part, tasks):
        run.timings.add(stages)
        advance(stages["write"].items)
    paths = [Path(task.path) for task in tasks]
    if parts:
        for stray in set(folder.iterdir()) - set(paths):  # from a worker that died, or a start that was given up
            stray.unlink()
    else:
        with run.timings.stage("join", "strands", whole.manifest.strands):
            site.once(join_parts, (paths, whole.manifest, whole.form, whole.path))


def _verify(draft: Path, settings: Settings, site: Site, run: Run) -> None:
    """Read the pool back as a stranger would, before it takes its name."""
    from fastdna.jobs.decode import check_pool

    with run.timings.stage("verify", "strands", run.report["strands"]["total"]):
        found = check_pool(draft, (settings.rules.left, settings.rules.right), site, run.progress)
    strands = run.report["strands"]
    strands["recovered"] = found["strands"]["recovered"]
    clean = found["reads"]["outcomes"]["clean"]
    if found["sha256"] != run.report["sha256"] or {strands["recovered"], clean, found["reads"]["total"]} != {
        strands["total"]
    }:
        raise FastDNAError(f"the pool did not read back: {clean:,} of its {strands['total']:,} strands are intact")
    run.report["verified"] = True
