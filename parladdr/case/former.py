"""The stabilisation that was once the default, for results that were begun with it."""

from parladdr.case.load import Case
from parladdr.case.schema import Unnamed

FORMER_STABILISATION = 0.1
KEPT_NOTE = (
    f"Keeping space.stabilisation = {FORMER_STABILISATION}, with which the results so far were computed. "
    'The default is now "auto", which is more accurate: start afresh with --overwrite to use it.'
)


def with_former_default(case: Case) -> Case:
    """The case as it was read when 0.1 was the default. One that names its stabilisation is given back as it is."""
    is_unnamed = isinstance(case.space.stabilisation, Unnamed)
    return case.replace({"space.stabilisation": FORMER_STABILISATION}) if is_unnamed else case
