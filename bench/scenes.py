"""Whole scenes against the seven rules of docs/reference/decoding.md, which are checked by what was put into the tube.

    python -m bench.scenes [FIRST_SEED [COUNT]]

A scene has up to three pools or libraries, perhaps after PCR, trimmed, noisy or beyond decoding. Its reads come in any
order and any number of files, perhaps after an earlier run. Any combination of the options is drawn.
"""

import random
import sys
import traceback
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import fastdna
from bench.trials import print_table
from bench.tubes import FAULTS, PRIMERS, SURE_COVERAGE, Item, Portion, Tree, read_tree, stock, write_tree
from fastdna.decoder.live import feeds

SCENES = 5000
_SCENES_PER_STOCK = 250
_MAX_READS = 6000  # of one pool or library
_PCR_GAIN = 20
_CLEAR_LEAD = 15  # the decoder needs 10, and its counts of noisy reads are not exact
_CLEARLY_MORE = 1.3
_EARLIER_OUTPUT = {"kept": b"from an earlier decode"}


@dataclass
class Scene:
    portions: list[Portion]
    options: dict[str, Any]
    earlier: list[Portion]
    """The reads of an earlier run with the same `--work`."""
    has_output: bool = False

    def reads_of(self, item: Item) -> float:
        return sum(one.coverage * len(one.pool.oligos) for one in self.portions if one.item is item)

    @property
    def items(self) -> list[Item]:
        """Those of this run, the most read first."""
        return sorted(dict.fromkeys(one.item for one in self.portions), key=self.reads_of, reverse=True)


class Outcome(NamedTuple):
    status: int
    output: Tree
    error: str | None
    was_silent: bool
    """Whether it waited without saying for what."""


def draw_scene(seed: int) -> Scene:
    rng, items = random.Random(seed), list(stock(seed // _SCENES_PER_STOCK).values())
    present, errors = rng.sample(items, rng.choice([1, 2, 2, 2, 3])), rng.choices(list(SURE_COVERAGE), [5, 4, 1])[0]
    portions = [one for item in present for one in _draw_portions(item, errors, rng)]
    asked = rng.choice(present if rng.random() < 0.9 else items)
    pool, is_all = rng.choice(asked.pools), rng.random() < 0.15
    options = {
        "all": is_all,
        "pool": not is_all and rng.random() < 0.3 and rng.choice([asked.id, asked.id, pool.id]),
        "only": not is_all and rng.random() < 0.35 and rng.choice([*filter(None, asked.content), "f0"]),
        "primers": rng.random() < 0.3 and (pool.primers if any(pool.primers) else PRIMERS[1]),
        "partial": rng.random() < 0.2,
        "force": rng.random() < 0.4,
        **{mode: True for mode in rng.choices(["work", "stop_early", "watch", ""], [4, 3, 1, 8]) if mode},
    }
    earlier = _draw_portions(rng.choice([*present, rng.choice(items)]), errors, rng) if "work" in options else []
    return Scene(
        portions,
        {name: value for name, value in options.items() if value},
        earlier,
        rng.random() < (0.6 if options["force"] else 0.02),
    )


def _draw_portions(item: Item, errors: float, rng: random.Random) -> list[Portion]:
    """Coverages lie well to one side of what decodes, and of what looks like a PCR."""
    strands = sum(len(pool.oligos) for pool in item.pools)
    coverage = rng.choice([0.03, 1, 1, 2, 20, 50]) * SURE_COVERAGE[errors]
    coverage = min(coverage, max(_MAX_READS // strands, SURE_COVERAGE[errors]))
    fault = rng.choice(FAULTS[: 2 + any(item.pools[0].primers)]) if rng.random() < 0.2 else None
    trimmed = 0 if fault else rng.choice([0, 0, 0, 0, 0.05, 0.5, 1])
    amplified = rng.sample(item.pools[1:], 1) if item.is_library and rng.random() < 0.45 else item.pools
    background = rng.choice([0, 0.03 * SURE_COVERAGE[errors], SURE_COVERAGE[errors]])
    background = background if _PCR_GAIN * background <= coverage else 0
    faulty = rng.choice([item.pools, rng.sample(amplified, 1)])
    portions = (
        Portion(
            item,
            pool,
            coverage if pool in amplified else background,
            errors,
            fault if pool in faulty else None,
            trimmed,
        )
        for pool in item.pools
    )
    return [one for one in portions if one.coverage]


def play(scene: Scene, reads: list[str], earlier_reads: list[str], rng: random.Random) -> Outcome:
    """Decode the reads, in an order and in files that `rng` chooses."""
    with TemporaryDirectory() as name:
        folder, options, labels, silences = Path(name), dict(scene.options), [""], []
        if options.get("work"):
            options["work"] = folder / "work"
            if earlier_reads:
                _decode(
                    _deliver(earlier_reads, folder / "earlier", rng),
                    folder / "first",
                    work=options["work"],
                    effort="direct",
                )
        if scene.has_output:
            write_tree(folder / "out", _EARLIER_OUTPUT)

        def end_the_run(_: float) -> None:
            silences.append(not labels[-1].startswith(("strands of pool", "reads so far")))
            (folder / "run" / "final_summary.txt").touch()

        with patch.object(feeds, "sleep", end_the_run):
            run = _deliver(reads, folder / "run", rng)
            report = _decode(run, folder / "out", progress=lambda label, *_: labels.append(label), **options)
        return Outcome(report["exit_status"], read_tree(folder / "out"), report["error"], any(silences))


def _deliver(reads: list[str], folder: Path, rng: random.Random) -> Path:
    reads = rng.choice([reads, reads[::-1], rng.sample(reads, len(reads))])
    cuts = [0, *sorted(rng.choices(range(len(reads) + 1), k=rng.randint(0, 2))), len(reads)]
    folder.mkdir()
    for name, start, stop in zip(("ash", "elm", "oak"), cuts, cuts[1:], strict=False):
        (folder / f"{name}.fasta").write_text(
            "".join(f">{folder.name}-{row}\n{reads[row]}\n" for row in range(start, stop))
        )
    return folder


def _decode(reads: Path, output: Path, **options: Any) -> dict[str, Any]:
    try:
        return fastdna.decode(reads, output, threads=1 + len(list(reads.iterdir())) % 2, **options)
    except fastdna.FastDNAError as error:
        return error.report


def breaches(scene: Scene, outcome: Outcome) -> Iterator[str]:
    """Of every rule but the third, which takes two decodes."""
    if outcome.was_silent:
        yield "rule 7: it waited in silence"
    if scene.has_output and (outcome.status or not scene.options.get("force")):
        if outcome.output != _EARLIER_OUTPUT or not outcome.status:
            yield "rule 6: the earlier output was replaced"
        if not scene.options.get("force"):
            return
    written = {} if outcome.output == _EARLIER_OUTPUT else outcome.output
    if scene.options.get("all"):
        yield from _breaches_of_all(scene, written, outcome.status)
        return
    sources = [item for item in _ever_read(scene) if written.items() <= _offered(item, scene).items()]
    if written and not any(_may_be_restored(item, scene) for item in sources):
        yield "rules 1 and 2: the wrong thing was restored"
    if not outcome.status and not any(
        written and _owed(item, scene, False).items() <= written.items() for item in sources
    ):
        yield "rule 5: exit status 0 without all that was asked for"
    due = _plainly_asked_for(scene)
    if due and not (outcome.status and scene.has_output) and not _owed(due, scene, True).items() <= written.items():
        yield "rule 4: other reads hid what was asked for"


def _ever_read(scene: Scene) -> list[Item]:
    return list(dict.fromkeys(one.item for one in scene.portions + scene.earlier))


def _offered(item: Item, scene: Scene) -> Tree:
    """All that the request could give of an item. An id of its catalogue gives that table, whatever it says."""
    content = item.content
    if pool := next((pool for pool in item.pools if pool.id == scene.options.get("pool")), None):
        content = pool.content or {}
    return {name: data for name, data in content.items() if scene.options.get("only") in (None, name)}


def _has_id(item: Item, scene: Scene) -> bool:
    return scene.options["pool"] in (item.id, *(pool.id for pool in item.pools))


def _fitting(scene: Scene) -> list[Item]:
    """The items of this run that the options leave, the most read first."""
    if "pool" in scene.options:
        return [item for item in _ever_read(scene) if _has_id(item, scene)]
    with_primers = [
        item for item in scene.items if scene.options.get("primers") in (pool.primers for pool in item.pools)
    ]
    items = with_primers or scene.items
    return [item for item in items if _offered(item, scene)] or items


def _may_be_restored(item: Item, scene: Scene) -> bool:
    """Primers that hardly any read shows cannot choose, and are then only a hint."""
    shown = sum(
        one.coverage * (1 - one.trimmed) for one in scene.portions if one.pool.primers == scene.options.get("primers")
    )
    unhinted = Scene(
        scene.portions, {name: value for name, value in scene.options.items() if name != "primers"}, scene.earlier
    )
    return any(
        item in (fitting := _fitting(one))
        and ("pool" in one.options or _CLEARLY_MORE * one.reads_of(item) >= one.reads_of(fitting[0]))
        for one in ([scene] if shown >= 1 else [scene, unhinted])
    )


def _plainly_asked_for(scene: Scene) -> Item | None:
    """The item that an id names, or one that fits and has nearly all the reads."""
    if "pool" in scene.options:
        return next(iter(_fitting(scene)), None)
    leader, *others = scene.items
    is_clear = scene.reads_of(leader) >= _CLEAR_LEAD * sum(map(scene.reads_of, others))
    has_faults = any(not one.is_enough for one in scene.portions if one.item is leader)
    return leader if is_clear and not has_faults and _fitting(scene)[0] is leader else None


def _owed(item: Item, scene: Scene, only_if_enough: bool) -> Tree:
    """What the request asks of an item: an entry by name or primers, all that can be had, or what was amplified."""
    own, options = [one for one in scene.portions if one.item is item], scene.options
    enough = {one.pool for one in own + scene.earlier if one.is_enough}
    top = max((one.coverage for one in own), default=0)
    pools = {one.pool for one in own if one.coverage == top and one.pool in enough}
    if hinted := {pool for pool in item.pools if pool.content and pool.primers == options.get("primers")}:
        is_shown = any(one.pool in hinted and one.is_enough and one.trimmed < 1 for one in own)
        pools = hinted if is_shown else set()
    elif options.get("pool"):
        pools = enough
    if options.get("only") or options.get("pool") not in (None, item.id):
        pools = set(item.pools)
    pools &= enough if only_if_enough else pools
    return {
        name: data
        for pool in pools & {*item.pools}
        for name, data in (pool.content or {}).items()
        if name in _offered(item, scene)
    }


def _breaches_of_all(scene: Scene, written: Tree, status: int) -> Iterator[str]:
    def files_of(portions: list[Portion]) -> Tree:
        return {
            f"{one.pool.id}/{name}".rstrip("/"): data
            for one in portions
            for name, data in (one.pool.content or {}).items()
        }

    catalogues = {one.pool.id for one in scene.portions if one.pool.content is None}
    whole = {name: data for name, data in written.items() if ".partial" not in name and name not in catalogues}
    if not whole.items() <= files_of(scene.portions).items():
        yield "rules 1 and 2: the wrong thing was restored"
    if (
        not (status and scene.has_output)
        and not files_of([one for one in scene.portions if one.is_enough]).items() <= whole.items()
    ):
        yield (
            "rule 4: other reads hid what was asked for"
            if status
            else "rule 5: exit status 0 without all that was asked for"
        )


def run_scene(seed: int, scene: Scene | None = None) -> Counter[str]:
    """What happened. A fault is counted under a key that starts with "rule", or under "traceback"."""
    scene, rng = scene or draw_scene(seed), random.Random(seed)
    reads, earlier = ([read for one in group for read in one.reads(rng)] for group in (scene.portions, scene.earlier))
    try:
        outcome = play(scene, reads, earlier, rng)
        is_catalogue = any(scene.options.get("pool") == item.pools[0].id != item.id for item in _ever_read(scene))
        events = Counter(() if is_catalogue else breaches(scene, outcome))
        if rng.random() < 0.25:
            again = play(scene, reads, earlier, rng)
            events["rule 3: the order of the reads mattered"] += (again.status == 0, again.output) != (
                outcome.status == 0,
                outcome.output,
            )
    except Exception:
        print(f"seed {seed}: {traceback.format_exc()}", flush=True)
        return Counter(["traceback"])
    if +events:
        print(f"seed {seed}: {', '.join(+events)}; exit status {outcome.status}", flush=True)
    return events + Counter([f"exit status {outcome.status}"])


def main(quick: bool, seeds: range | None = None) -> None:
    events = Counter[str]()
    with ProcessPoolExecutor(2) as workers:
        for found in workers.map(run_scene, seeds or range(20 if quick else SCENES), chunksize=5):
            events.update(found, scenes=1)
    faults = sum(count for event, count in events.items() if event.startswith(("rule", "traceback")))
    print_table("Scenes", ["Event", "Count"], [*sorted(events.items()), ("breaches and tracebacks", faults)])


if __name__ == "__main__":
    first, count = (int(word) for word in [*sys.argv[1:], *["0", str(SCENES)][len(sys.argv) - 1 :]])
    main(False, range(first, first + count))
