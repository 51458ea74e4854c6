"""The parts of a report, from the answer to what it rests on."""

from collections.abc import Iterator, Sequence

from cdrframework import __citation__
from cdrframework.report import account, evidence, method
from cdrframework.report.content import Content
from cdrframework.report.markup import Markup, block, element, facts, joined, paragraph
from cdrframework.report.values import of_quantities

_MOST_WARNINGS_OPEN = 8


def sections(content: Content) -> Iterator[tuple[str, Markup]]:
    """Each with its heading."""
    yield "Values", joined([of_quantities(content.quantities), facts(content.notes)])
    if content.derived:
        yield "Derived quantities", of_quantities(content.derived)
    yield "Warnings", _warnings(content.warnings)
    if content.validation:
        yield "Validation", evidence.of_validation(content.validation)
    if content.points:
        yield "Where the error comes from", evidence.of_causes(content)
        if any("references" in result.diagnostics for _, result in content.measured):
            yield "Known values", evidence.of_known_values(content)
        yield "Noise levels and fit", evidence.of_levels(content)
        if noise := evidence.of_noise(content):
            yield "The learnt noise", noise
        if copies := evidence.of_copies(content):
            yield "Copies", copies
        yield "The device and the circuits", account.of_device(content)
    yield "The bill", account.of_bill(content)
    yield "The run and its versions", account.of_versions(content)
    yield "The method as it ran", _method(content)


def _warnings(warnings: Sequence[str]) -> Markup:
    if not warnings:
        return paragraph("None. The interval is empirical, and not a bound.")
    listed = element("ul", *(element("li", warning) for warning in warnings))
    return block("warnings", block("rows", listed) if len(warnings) > _MOST_WARNINGS_OPEN else listed)


def _method(content: Content) -> Markup:
    reference = (
        "[1] P. Czarnik, A. Arrasmith, P. J. Coles and L. Cincio, Error mitigation with Clifford quantum-circuit "
        "data, Quantum 5, 592 (2021)."
    )
    text = [*method.paragraphs(content), *[reference] * bool(content.points)]
    return joined([block("method", *map(paragraph, text)), element("pre", __citation__)])
