"""Expressions as sums of products: recovering flows from equations, and rates per head."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from epiwary.model.expr import ONE, Expr, add, apply, div, fold, mul, name, names_in, neg, num, substitute, walk
from epiwary.model.parts import Flow

_MOST_TERMS = 400  # a product that would multiply out to more is kept whole

Factors = frozenset[tuple[Expr, int]]  # bases with their exponents
Sum = dict[Factors, Fraction]


def _atom(node: Expr, exponent: int = 1) -> Sum:
    return {frozenset([(node, exponent)]): Fraction(1)}


def _plus(parts: Sequence[Sum]) -> Sum:
    result: Sum = {}
    for part in parts:
        for term, size in part.items():
            result[term] = result.get(term, 0) + size
    return {term: size for term, size in result.items() if size}


def _times(a: Sum, b: Sum) -> Sum:
    def merged(x: Factors, y: Factors) -> Factors:
        exponents = dict(x)
        for base, n in y:
            exponents[base] = exponents.get(base, 0) + n
        return frozenset(item for item in exponents.items() if item[1])

    return _plus([{merged(x, y): p * q} for x, p in a.items() for y, q in b.items()])


def _expand(roots: Sequence[Expr]) -> list[Sum]:
    """Multiply out. Denominators and function calls that differ only in order are one factor."""
    canonical: dict[object, Expr] = {}

    def opaque(node: Expr, args: list[Sum]) -> Sum:
        key = (node.op, node.value, *(frozenset(arg.items()) for arg in args))
        return _atom(canonical.setdefault(key, node))

    def step(node: Expr, args: list[Sum]) -> Sum:
        if node.op == "num":
            return {frozenset(): node.value} if node.value else {}
        if node.op in ("add", "neg"):
            return _plus(args) if node.op == "add" else {term: -size for term, size in args[0].items()}
        if node.op == "mul":
            product = args[0]
            for arg in args[1:]:
                if len(product) * len(arg) > _MOST_TERMS:
                    return opaque(node, args)
                product = _times(product, arg)
            return product
        if node.op == "div" and len(args[1]) == 1:
            ((term, size),) = args[1].items()
            return _times(args[0], {frozenset((base, -n) for base, n in term): 1 / size})
        if node.op == "div":
            return _times(args[0], _atom(canonical.setdefault(frozenset(args[1].items()), node.args[1]), -1))
        if node.op == "pow" and node.args[0].op == "name" and node.args[1].op == "num":
            exponent = node.args[1].value
            return _atom(node.args[0], int(exponent)) if exponent.denominator == 1 else opaque(node, args)
        return opaque(node, args)

    return fold(roots, step)


def _product(term: Factors, size: Fraction, order: Mapping[Expr, int]) -> Expr:
    factors = sorted(term, key=lambda item: order[item[0]])
    top = mul(num(size), *(base**n for base, n in factors if n > 0))
    return div(top, mul(*(base**-n for base, n in factors if n < 0)))


def _joined(terms: Sum, order: Mapping[Expr, int]) -> Expr:
    """A sum of terms with their common factors taken out."""
    common = frozenset.intersection(*terms)
    if len(terms) == 1:
        return _product(common, terms[common], order)
    inside = add(
        *(_product(term - common, size, order) for term, size in sorted(terms.items(), key=lambda t: t[1] < 0))
    )
    return _product(common | {(inside, 1)}, Fraction(1), {**order, inside: -1})


def _signed_terms(expression: Expr, sign: int = 1) -> list[tuple[int, Expr]]:
    if expression.op in ("add", "neg"):
        inner = sign if expression.op == "add" else -sign
        return [term for arg in expression.args for term in _signed_terms(arg, inner)]
    return [(sign, expression)]


def _match_as_typed(equations: Mapping[str, Expr], lets: Mapping[str, Expr]) -> tuple[list[Flow], list[Expr]]:
    """Flows for the terms that stand whole in two equations with opposite signs, and what is left of each equation."""
    terms = [(c, sign, term) for c, equation in equations.items() for sign, term in _signed_terms(equation)]
    waiting: dict[object, list[int]] = {}
    flows, used = [], set()
    for i, expanded in enumerate(_expand(substitute([term for _, _, term in terms], lets))):
        compartment, sign, term = terms[i]
        key = frozenset(expanded.items())
        partners = waiting.get((key, -sign), [])
        if partners and terms[partners[-1]][0] != compartment:
            used |= {i, partners[-1]}
            flows.append(Flow.of({compartment: Fraction(sign), terms[partners.pop()][0]: Fraction(-sign)}, term))
        else:
            waiting.setdefault((key, sign), []).append(i)
    left: dict[str, list[Expr]] = {c: [] for c in equations}
    for i, (compartment, sign, term) in enumerate(terms):
        left[compartment] += [sign * term] * (i not in used)
    return flows, [add(*each) for each in left.values()]


def flows_from_equations(equations: Mapping[str, Expr], lets: Mapping[str, Expr]) -> list[Flow]:
    """Flows whose sums are exactly the equations: a term that one loses and another gains is a flow between them."""
    flows, rest = _match_as_typed(equations, lets)
    roots = substitute(rest, lets)
    places: dict[Factors, dict[str, Fraction]] = {}
    for compartment, terms in zip(equations, _expand(roots), strict=True):
        for term, size in terms.items():
            places.setdefault(term, {})[compartment] = size
    routes: dict[tuple[str, str], Sum] = {}
    for term, sizes in places.items():
        for source in [c for c in sizes if sizes[c] < 0]:
            for target in [c for c in sizes if sizes[c] > 0]:
                if moved := min(-sizes[source], sizes[target]):
                    routes.setdefault((source, target), {})[term] = moved
                    sizes[source] += moved
                    sizes[target] -= moved
        for compartment, size in sizes.items():
            if size:
                routes.setdefault((compartment, "") if size < 0 else ("", compartment), {})[term] = abs(size)
    _reroute_shares(routes, equations)
    # Factors are written as people write them: parameters, then compartments, then the rest.
    order = {n: (1 + (n.value in equations) if n.op == "name" else 3) * 10**9 + i for i, n in enumerate(walk(roots))}
    return flows + [
        Flow.of({c: Fraction(sign) for c, sign in ((source, -1), (target, 1)) if c}, _joined(terms, order))
        for (source, target), terms in routes.items()
        if terms
    ]


def _divides(small: Factors, large: Factors) -> bool:
    exponents = dict(large)
    return all(exponents.get(base, 0) * n > 0 and abs(exponents[base]) >= abs(n) for base, n in small)


def _reroute_shares(routes: dict[tuple[str, str], Sum], compartments: Mapping[str, Expr]) -> None:
    """Mend splits. Matching reads (1 - p)*x into B and p*x into C as A -> B : x and B -> C : p*x."""

    def scaled(whole: Factors, part: Factors, middle: str) -> bool:
        """The share is constant; or else the flow would not stop when `middle` is empty."""
        constant = not any(base.value in compartments for base, _ in part - whole)
        return whole != part and _divides(whole, part) and (constant or middle not in names_in(*dict(part)))

    for (middle, target), terms in list(routes.items()):
        for term, size in list(terms.items()):
            for (source, into), others in list(routes.items()) if middle and size > 0 else ():
                if into == middle and any(s > 0 and scaled(other, term, middle) for other, s in others.items()):
                    del routes[middle, target][term]
                    routes[source, middle] = _plus([others, {term: -size}])
                    if source != target:
                        routes[source, target] = _plus([routes.get((source, target), {}), {term: size}])
                    break


def per_head(rate: Expr, compartment: str) -> Expr | None:
    """`rate / compartment` with the factor cancelled, or None if the rate has no such factor."""
    head = name(compartment)

    def step(node: Expr, parts: list[Expr | None]) -> Expr | None:
        op, args = node.op, node.args
        if node is head or (op == "num" and not node.value):
            return ONE if node is head else node
        if op == "mul":
            i = args.index(head) if head in args else next((i for i, p in enumerate(parts) if p is not None), None)
            return None if i is None else mul(*args[:i], parts[i] or ONE, *args[i + 1 :])
        if op == "pow" and args[0] is head and (args[1].op != "num" or args[1].value >= 1):
            return head ** (args[1] - 1)
        if op in ("div", "share", "neg") and parts[0] is not None:
            return neg(parts[0]) if op == "neg" else apply(op, parts[0], args[1])
        shares = [part for part in parts[op == "if" :] if part is not None]
        if op in ("add", "min", "max", "if") and len(shares) == len(parts) - (op == "if"):
            return apply(op, *args[: op == "if"], *shares)
        return None

    if rate.op == "mul" and head in rate.args:  # without a walk through what may be a very large rate
        return step(rate, [None] * len(rate.args))
    return fold([rate], step)[0] if compartment in names_in(rate) else None
