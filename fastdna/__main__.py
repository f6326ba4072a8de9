from fastdna.cli.main import run

run()
