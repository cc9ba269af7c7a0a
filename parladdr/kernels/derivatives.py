"""The derivative of a formula, by the chain rule. A term of the scheme then needs only its residual."""

from collections.abc import Mapping
from functools import cache

from parladdr.kernels.formulas import Bracket, Local, Product, Sum, Whole, zero


def derivatives(formulas: Mapping[str, Local], changes: Mapping[Local, Local]) -> dict[str, Local]:
    """How each formula changes as some of its given fields do."""

    @cache
    def of(field: Local) -> Local:
        if isinstance(field, Sum):
            total = sum((factor * of(each) for factor, each in field.summands), zero(field.rows))
            return total.whole() if isinstance(field, Whole) and len(total.terms) > 1 else total
        if isinstance(field, Product):
            return field.operator @ of(field.operand)
        if isinstance(field, Bracket):
            return field.pattern(of(field.x), field.y) + field.pattern(field.x, of(field.y))
        return changes.get(field) or zero(field.rows)

    return {name: of(formula) for name, formula in formulas.items()}
