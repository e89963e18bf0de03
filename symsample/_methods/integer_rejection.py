"""Rejection from the user's discrete proposal; see `rejection` for the method."""

from flint import arb

from symsample._enclose.precision import working_precision
from symsample._methods import rejection, table
from symsample._methods.bound import Bound
from symsample._methods.census import Census
from symsample._methods.masses import Masses
from symsample._methods.plan import Plan


def acceptance_rate(bound: Bound, height: arb | None = None) -> arb:
    """The share of proposals kept under `height`, by default the bound's own M."""
    assert bound.peak
    target, source = Masses(bound.pair.target), Masses(bound.pair.proposal)
    with working_precision():
        return target.normalizer / source.normalizer / (height or bound.peak.most)


def plan(
    bound: Bound, target: Census, source: Census, chosen: rejection.ChosenBound | None
) -> Plan:
    """The ratio comes from the two log-masses, each checked as for a table."""
    assert bound.peak
    table.check_range(target)
    height = chosen.height if chosen else bound.peak.most
    rate = rejection.usable_rate(acceptance_rate(bound, height))
    with working_precision():
        shift = float((target.rough_mass / source.rough_mass / height).log())
    ratio = (
        "def log_ratio(k):\n"
        '    """log(f/(M*q)), the logarithm of the chance that a proposal is kept."""\n'
        "    target = log_mass_at(k, TARGET_PROGRESSIONS)\n"
        f"    return target - log_mass_at(k, PROPOSAL_PROGRESSIONS) + {shift!r}"
    )
    blocks = (*table.progression_blocks(target, "target_")[0], ratio)
    proposal = table.plan(source, "proposal_")
    return rejection.assemble(bound, proposal, chosen, blocks, rate, sure=target.proved)
