"""Decoding from an S3 server on 127.0.0.1, beside downloading the same objects and then decoding them.

python -m bench.storage [--quick]

The server is MinIO if `minio` is on the path (conda-forge's minio-server), and otherwise moto.
"""

import filecmp
import gzip
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
from pyarrow import fs

import fastdna
from bench.trials import PRIMERS, print_table, random_file
from fastdna.benchmarking.timing import time_calls
from fastdna.benchmarking.workload import Call

KEY, SECRET, REGION, BUCKET = "dummy-access-key", "dummy-secret-key", "us-east-1", "bench"
_START_SECONDS = 60
_DOWNLOADS_AT_ONCE = 16


@contextmanager
def local_server(folder: Path) -> Iterator[tuple[str, fs.S3FileSystem]]:
    """The server's name and a client. The endpoint, region and keys are all given, so no other address is contacted."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        del os.environ[name]
    os.environ.update(AWS_ACCESS_KEY_ID=KEY, AWS_SECRET_ACCESS_KEY=SECRET, AWS_REGION=REGION)
    os.environ.update(AWS_ENDPOINT_URL=f"http://127.0.0.1:{port}", AWS_EC2_METADATA_DISABLED="true")
    os.environ.update(MINIO_ROOT_USER=KEY, MINIO_ROOT_PASSWORD=SECRET, MINIO_UPDATE="off", MINIO_BROWSER="off")
    if shutil.which("minio"):
        name, command = "MinIO", ["minio", "server", "--address", f"127.0.0.1:{port}", str(folder)]
    else:
        name, command = "moto", [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            store = fs.S3FileSystem(
                endpoint_override=f"127.0.0.1:{port}", scheme="http", region=REGION, allow_bucket_creation=True
            )
            deadline = time.monotonic() + _START_SECONDS
            while time.monotonic() < deadline:
                with suppress(OSError):
                    store.create_dir(BUCKET)
                    break
                time.sleep(0.2)
            yield name, store
        finally:
            server.terminate()


def write_run(fastq: bytes, folder: Path, files: int, zipped: bool) -> None:
    folder.mkdir()
    lines = fastq.splitlines(keepends=True)
    step = 4 * -(-len(lines) // (4 * files))
    for number, first in enumerate(range(0, len(lines), step)):
        text = b"".join(lines[first : first + step])
        (folder / f"part{number}.fastq{'.gz' * zipped}").write_bytes(gzip.compress(text, 1) if zipped else text)


def compare(store: fs.S3FileSystem, run: Path, source: Path, repeats: int) -> list[str]:
    """Both decode in this process, so that neither hides behind the time that Python takes to start."""
    prefix, copy, output = f"{BUCKET}/{run.name}", run.with_name("copy"), run.with_name("restored")
    fs.copy_files(str(run), prefix, destination_filesystem=store)
    size = sum(path.stat().st_size for path in run.iterdir())

    def download_and_decode() -> None:
        copy.mkdir()
        fs.copy_files(prefix, str(copy), source_filesystem=store, chunk_size=8 << 20)
        fastdna.decode(copy, output, threads=2, force=True)

    def is_restored(_: object) -> bool:
        shutil.rmtree(copy, ignore_errors=True)
        same = filecmp.cmp(source, output, shallow=False)
        output.unlink()
        return same

    calls = {
        "direct": Call(lambda: fastdna.decode(f"s3://{prefix}", output, threads=2), is_restored),
        "download": Call(download_and_decode, is_restored),
    }
    direct, download = (timing.median for timing in time_calls(calls, repeats).values())
    return [f"{size / 1e6:.0f}", f"{direct:.2f}", f"{download:.2f}", f"{direct / download:.2f}x"]


def main(quick: bool) -> None:
    pa.set_io_thread_count(_DOWNLOADS_AT_ONCE)
    reads, repeats, rows = 100_000 if quick else 1_000_000, 1 if quick else 3, []
    with tempfile.TemporaryDirectory() as name, local_server(Path(name, "store")) as (server, store):
        folder = Path(name)
        source, pool, fastq = random_file(folder / "data", reads * 27 // 10), folder / "pool.arrow", folder / "a.fastq"
        strands = fastdna.encode(source, pool, length=200, primers=PRIMERS)["strands"]["total"]
        fastdna.simulate(pool, fastq, profile="illumina", coverage=reads / strands)
        for files, zipped in ((1, False), (8, True), (120 if quick else 1200, True)):
            write_run(fastq.read_bytes(), run := folder / f"run{files}", files, zipped)
            rows.append([f"{files:,} {'gzip' if zipped else 'plain'}", *compare(store, run, source, repeats)])
    title = f"{reads:,} Illumina reads on {server}, two threads, the median of {repeats}"
    print_table(title, ["FASTQ objects", "MB", "From S3, s", "Download, then decode, s", "Ratio"], rows)


if __name__ == "__main__":
    main("--quick" in sys.argv)
