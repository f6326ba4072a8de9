"""The channel that a job's keywords describe. `simulate`, `plan` and `sweep` all take the same ones."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from fastdna.errors import UsageError
from fastdna.simulation.channel import PROFILES, Channel
from fastdna.simulation.pilot import Pilot, read_pilot
from fastdna.validation import is_given, real_number, whole_number

CHANNEL_KEYWORDS = (
    "sub", "deletion", "insertion", "bursts", "homopolymers", "read_spread", "synthesis",
    "dropout", "unevenness", "copies", "breakage", "reverse", "junk", "adapters",
)  # fmt: skip


@dataclass(frozen=True)
class DescribedChannel:
    channel: Channel
    sources: dict[str, str]
    """For each field: "option", "pilot", "profile" or "default"."""
    pilot: Pilot | None

    @property
    def of_rare_strands(self) -> Channel:
        """Only the strands with few reads are at risk, so a plan goes by their errors.

        If a molecule has g times the errors that a strand's reads share, then 1 strand in g is a single molecule. The
        others have several, whose errors of synthesis pass for those of sequencing.
        """
        if self.pilot is None:
            return self.channel
        channel, factor = self.channel, self.pilot.molecule_factor
        if factor > 1 and self.sources["synthesis"] == "pilot" and channel.copies is None:
            own, shared = np.array([channel.sub, channel.deletion, channel.insertion]), np.array(channel.synthesis)
            moved, copies = np.minimum((factor - 1) * shared, own), np.linspace(0.01, 20, 2000)
            sub, deletion, insertion = (own - moved).tolist()
            molecules = float(np.interp(factor, np.expm1(copies) / copies, copies))  # 1 / P(one molecule | any)
            synthesis = tuple((shared + moved).tolist())
            channel = replace(
                channel, sub=sub, deletion=deletion, insertion=insertion, synthesis=synthesis, copies=molecules
            )
        return channel.scaled(max(self.pilot.rare_factor, 1))

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "DescribedChannel":
        """What is not given comes from the `pilot`, or else from the `profile`."""
        if (profile := keywords.get("profile")) is not None and profile not in PROFILES:
            raise UsageError(f"--profile must be one of {', '.join(PROFILES)}, not {profile!r}")
        pilot = None if keywords.get("pilot") is None else read_pilot(keywords["pilot"])
        given = {name: keywords[name] for name in CHANNEL_KEYWORDS if is_given(keywords.get(name))}
        if "synthesis" in given:
            given["synthesis"] = _three_rates(given["synthesis"])
        if keywords.get("paired") is not None:
            given["paired_length"] = whole_number("paired", keywords["paired"])
        start, measured = Channel() if profile is None else PROFILES[profile], pilot.fields if pilot else {}
        sources = {
            one.name: "profile" if getattr(start, one.name) != one.default else "default" for one in fields(Channel)
        }
        sources |= dict.fromkeys(measured, "pilot") | dict.fromkeys(given, "option")
        return cls(replace(start, **{**measured, **given}), sources, pilot)


def describe_channel(channel: Channel) -> dict[str, Any]:
    """For a report. The tables of a pattern are in the pilot's own."""
    return {**asdict(channel), "synthesis": list(channel.synthesis), "pattern": channel.pattern is not None}


def _three_rates(rates: Any) -> tuple[float, ...]:
    try:
        sub, deletion, insertion = map(float, rates.split(",")) if isinstance(rates, str) else rates
    except (TypeError, ValueError):
        raise UsageError(
            f"--synthesis takes the rates of substitutions, deletions and insertions, such as 0,0.01,0; not {rates!r}"
        ) from None
    return tuple(real_number("synthesis", rate) for rate in (sub, deletion, insertion))
