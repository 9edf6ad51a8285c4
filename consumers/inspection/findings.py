"""One run of `inspect`: sample the sources, profile them, and find their joins."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from consumers.inspection.joins import FoundJoin, find_joins
from consumers.inspection.profiles import SourceProfile
from consumers.inspection.sample import Skipped, SourceSample


@dataclass(frozen=True)
class Findings:
    sources: list[SourceProfile]
    joins: list[FoundJoin]  # best first
    skipped: list[Skipped]

    def join_keys(self, source: SourceProfile) -> list[tuple[str, ...]]:
        """Return the keys by which a source was found to join."""
        sides = (key for join in self.joins for key in (join.left, join.right))
        keys = [key.fields for key in sides if key.sample is source.sample]
        return list(dict.fromkeys(keys))


def findings_in(samples: Iterable[SourceSample | Skipped]) -> Findings:
    """Profile the samples. Where two have one name, the later gets a number."""
    sources: dict[str, SourceProfile] = {}
    skipped = []
    for sample in samples:
        if isinstance(sample, Skipped):
            skipped.append(sample)
            continue
        name, number = sample.name, 1
        while name in sources:
            number += 1
            name = f"{sample.name}_{number}"
        sources[name] = SourceProfile.of(replace(sample, name=name))
    profiles = list(sources.values())
    return Findings(profiles, find_joins(profiles), skipped)
