"""The findings of `qc` in words, for the terminal and for the HTML report."""

from collections.abc import Mapping
from typing import Any

KINDS = ("substitution", "deletion", "insertion")


def delivery_sentences(report: Mapping[str, Any]) -> dict[str, str]:
    """By topic. A topic about which nothing is known is left out."""
    reads, oligos, truncations = report["reads"], report["oligos"], report["truncations"]
    shares = (f"{reads[name] / reads['total']:.1%}" for name in ("assigned", "ambiguous", "foreign"))
    only_ambiguous = f", of which {oligos['only_ambiguous']:,} have ambiguous ones" * bool(oligos["only_ambiguous"])
    text = {
        "reads": "Of {:,} reads, {} are of one oligo, {} fit several, and {} are foreign.".format(
            reads["total"], *shares
        ),
        "oligos": f"The {oligos['total']:,} oligos have a mean of {oligos['mean_reads']:.3g} "
        f"{'pairs' if reads['pairs'] else 'reads'} each, and {oligos['unread']:,} have none{only_ambiguous}.",
    }
    if report["dropout"] is not None:
        (low, high), (least, most) = report["intervals"]["dropout"], report["intervals"]["unevenness"]
        text["dropout"] = (
            f"Sampling alone would leave about {oligos['unread_by_sampling']:,} unread, so the dropout is "
            f"{report['dropout']:.1%} (95% interval: {low:.1%} to {high:.1%})."
        )
        text["unevenness"] = (
            f"The unevenness, or sigma of the logarithm of abundance, is {report['unevenness']:.2f} "
            f"({least:.2f} to {most:.2f})."
        )
    if report["errors"] is not None:
        text["errors"] = f"The errors per base are {rates_in_words(report['error_rates'])}."
        shared = report["errors"]["synthesis"]
        text["synthesis"] = (
            "Too few oligos have five reads to tell errors of synthesis from those of sequencing."
            if shared is None
            else f"Errors that most reads of an oligo share, as from synthesis, make up {sum(shared.values()):.3%}."
        )
        text["truncations"] = f"{truncations['share']:.1%} of the assigned reads lack a part of their oligo."
    if report["verdict"] is not None:
        text["verdict"] = _verdict(report["verdict"], reads["total"])
    return text


def rates_in_words(rates: Mapping[str, Any]) -> str:
    return ", ".join(f"{rates[kind]:.3%} {kind}s" for kind in KINDS if rates[kind] is not None)


def _verdict(verdict: Mapping[str, Any], reads: int) -> str:
    (low, high), left, needed = verdict["parity_left_interval"], verdict["parity_left"], verdict["reads_needed"]
    if high < 0:
        return (
            f"{verdict['absent']:.1%} of the strands are absent, and the parity covers only {verdict['parity']:.1%}. "
            "More reads cannot help: order the unread strands with `convert --unread`."
        )
    text = f"After the absent strands, {max(left, 0):.0%} of the parity is left ({max(low, 0):.0%} to {high:.0%}). "
    if needed is None:
        advice = "Sequence more, to tell absent strands from unread ones" if low < 0 else "These reads are too poor"
        return f"{text}No depth is sure to decode. {advice}."
    compared = "this run has enough" if reads >= needed else f"that is {needed / reads:.1f} times this run"
    return f"{text}A {verdict['success']:.0%} chance of decoding takes about {needed:,} reads; {compared}."
