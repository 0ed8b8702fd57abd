"""Sums of linear and quadratic terms in an LP file."""

from __future__ import annotations

from .draft import Draft, Terms
from .errors import FormatError, quote
from .lp_tokens import Tokens
from .text import to_number

_STARTS_A_TERM = ("sign", "number", "name", "[")


def read_sign(tokens: Tokens) -> float:
    """The product of any signs that come next."""
    sign = 1.0
    while token := tokens.take("sign"):
        sign = -sign if token.text == "-" else sign
    return sign


class SumReader:
    """Reads the sums of one section into a draft's terms."""

    def __init__(self, tokens: Tokens, draft: Draft, declared: set[str], objective: bool) -> None:
        self._tokens, self._draft, self._declared = tokens, draft, declared
        self._objective = objective

    def left_side(self) -> Terms:
        """A sum over any number of lines. It may be empty."""
        terms: Terms = {}
        if self._tokens.next.kind in _STARTS_A_TERM:
            self._term(terms)
        self.extend(terms)
        return terms

    def extend(self, terms: Terms) -> None:
        """Add all the signed terms that come next."""
        while self._tokens.next.kind == "sign":
            self._term(terms)

    def right_side(self) -> Terms:
        """A sum that ends with its line, unless the following terms cannot begin a new row."""
        tokens = self._tokens
        terms: Terms = {}
        self._term(terms, ends_row=True)
        while tokens.next.kind == "sign" and not tokens.at_new_line:
            self._term(terms, ends_row=True)
        if not tokens.relation_ahead():
            self.extend(terms)
        return terms

    def _term(self, terms: Terms, ends_row: bool = False, in_bracket: bool = False) -> None:
        tokens = self._tokens
        value = read_sign(tokens)
        if number := tokens.take("number"):
            value *= to_number(number.text, number.line, finite=False)
            has_factor = tokens.next.kind in ("name", "[")
            if has_factor and ends_row and tokens.at_new_line:
                has_factor = not tokens.relation_ahead()
            if not has_factor and not tokens.take("*"):
                if (name := number.text.lstrip("0123456789.")) in self._declared:
                    raise FormatError(
                        f"{quote(number.text)} may be a number or a multiple of the variable "
                        f"{quote(name)}. Add a space, or write the number in full.",
                        number.line,
                    )
                self._draft.add_term(terms, value, line=number.line)
                return
            to_number(number.text, number.line)
        if not in_bracket and tokens.take("["):
            for key, coefficient in self._bracket().items():
                terms[key] = terms.get(key, 0.0) + value * coefficient
        else:
            self._draft.add_term(terms, value, *self._product(), line=tokens.last.line)

    def _product(self) -> list[int]:
        tokens = self._tokens
        factors: list[int] = []
        while not factors or tokens.take("*"):
            name = tokens.expect("name", "a variable" if factors else "a number or a variable")
            power = 2.0 if tokens.take("²") else 1.0
            if tokens.take("^"):
                power = to_number(tokens.expect("number", "the exponent 2").text, name.line)
            if power not in (1, 2) or len(factors) + power > 2:
                raise FormatError("An LP file holds linear and quadratic terms only.", name.line)
            factors += [self._draft.position(name.text, name.line)] * int(power)
        return factors

    def _bracket(self) -> Terms:
        tokens = self._tokens
        terms: Terms = {}
        while not tokens.take("]"):
            if terms and tokens.next.kind != "sign":
                raise tokens.unexpected("+, - or ]")
            self._term(terms, in_bracket=True)
        if tokens.take("/"):
            divisor = tokens.expect("number", "2")
            if to_number(divisor.text, divisor.line) != 2:
                raise FormatError("[ ... ] can only be divided by 2.", divisor.line)
            return {key: value / 2 for key, value in terms.items()}
        if self._objective and terms:
            raise FormatError(
                "The objective's [ ... ] must be followed by / 2; without it, solvers disagree on "
                "whether to halve. Double the coefficients inside and add / 2.",
                tokens.last.line,
            )
        return terms
