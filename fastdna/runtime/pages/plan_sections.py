"""The sections of the page of `plan`, and its figure."""

from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from fastdna.runtime.pages.charts import BLUE, RED, STYLE, as_svg, chart, in_percent
from fastdna.runtime.pages.markup import Section, in_words, paragraph, table


def plan_sections(plan: Mapping[str, Any]) -> Iterator[Section]:
    rows = {
        "Strands": f"{plan['strands']:,}, at {plan['bits_per_nt']:.2f} bit/nt",
        "Cost": plan["cost"] and f"{plan['cost']:,.2f}",
        "Reads": plan["reads"] and f"{plan['reads']:,}, or {plan['coverage']:g} per strand",
        "Chance of decoding": plan["chance"] and f"{plan['chance']:.2%}",
        "Command": plan["command"],
    }
    yield "The order", table(rows.items())
    if plan.get("frontier"):
        text = "Each point is the least parity that decodes with so many reads. Its label is the reads per strand."
        yield "Synthesis against sequencing", paragraph(text) + as_svg(_frontier(plan))
    if plan["curve"]:
        figure, axes = chart(1.8, "reads of a strand", "recovered")
        axes.plot(*([point[key] for point in plan["curve"]] for key in ("reads", "recovered")), color=BLUE, marker="o")
        in_percent(axes)
        yield "Recovery against reads", as_svg(figure)
        assumed = ((name, one) for name, one in plan["assumptions"].items() if one["source"] != "default")
        yield (
            "Assumptions",
            table(
                (in_words(name).capitalize(), {"": one["value"], "from the": one["source"]}) for name, one in assumed
            ),
        )


def draw_frontier(plan: Mapping[str, Any], file: BinaryIO, format: str) -> None:
    with rc_context(STYLE):
        figure = _frontier(plan)
        figure.legend(loc="outside right center")
        figure.savefig(file, format=format, dpi=200)


def _frontier(plan: Mapping[str, Any]) -> Figure:
    figure, axes = chart(3.2, "reads to sequence", "bases to synthesise")
    points = plan["frontier"]
    axes.plot(
        *([point[key] for point in points] for key in ("reads", "bases")), color=BLUE, marker=".", label="decodes"
    )
    for point in points[:: 1 + len(points) // 8]:
        axes.annotate(f"{point['coverage']:g}", (point["reads"], point["bases"]), (4, 4), textcoords="offset points")
    axes.plot(plan["reads"], plan["bases"], color=RED, marker="o", linestyle="none", label="chosen")
    axes.set(xscale="log", ylim=(0, None))
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=EngFormatter(), minor_formatter=NullFormatter()
    )
    axes.yaxis.set_major_formatter(EngFormatter())
    return figure
