"""Theorems 4 to 6: diversity orders, from the leading terms of the outage formulas.

With t = 1/γ, a probability has diversity order d if it behaves as a positive multiple of t^d near
t = 0. Positive terms cannot cancel, so the order of their sum is the least of their orders.
"""

import sympy as sp

from cmfkit.symbolic._check import Check

M, N = sp.symbols("M N", positive=True, integer=True)
m = sp.Symbol("m", nonnegative=True, integer=True)
q, t, x, relay, link = sp.symbols("q t x relay link", positive=True)

LINK_OUTAGE = sp.lowergamma(q, q * x) / sp.gamma(q)  # Eq. 57, with x = (4^rate − 1)/γ
IDEAL = relay**M  # Eq. 55
NO_FEEDBACK = link + (1 - link) * relay**M  # Eq. 58
FEEDBACK_TERM = sp.binomial(M, m) * (1 - link) ** m * link ** (M - m) * relay**m  # of Eq. 62

IDEAL_ORDER = M * N / 2  # Eq. 56
NO_FEEDBACK_ORDER = sp.Min(q, M * N / 2)  # Eq. 59
FEEDBACK_ORDER = M * sp.Min(q, N / 2)  # Eq. 63

_LEADING = {
    relay: sp.Symbol("alpha", positive=True) * t ** (N / 2),  # Lemma 4
    link: sp.Symbol("c", positive=True) * t**q,  # `_link_part` proves it
}


def theorem_4(*, order: sp.Expr | None = None) -> Check:
    """Prove that Eq. 55, relay^M, has diversity order MN/2, for all M and N.

    One relay's outage is taken to fall as γ^(−N/2), which is Lemma 4. To try another `order`, pass
    a sympy expression in symbols named M and N.

    >>> theorem_4()
    Theorem 4 holds (identity: all M and N, given Lemma 4)
      ✓ Eq. 55 has the order MN/2
    """
    claimed, text = _claimed(order, IDEAL_ORDER, "MN/2")
    part = f"Eq. 55 has the order {text}", _is_least(claimed, [_order(IDEAL)])
    return Check("Theorem 4", "identity", "all M and N, given Lemma 4", (part,))


def theorem_5(*, order: sp.Expr | None = None) -> Check:
    """Prove that Eq. 58, link + (1 − link)·relay^M, has order min(q, MN/2), for all M, N and q.

    Lemma 4 is assumed. Another `order` is a sympy expression in symbols named M, N and q.

    >>> theorem_5()
    Theorem 5 holds (identity: all M, N and q, given Lemma 4)
      ✓ a link's outage (Eq. 57) has the order q
      ✓ Eq. 58 has the order min(q, MN/2)
    >>> bool(theorem_5(order=sp.Symbol("q")))
    False
    """
    claimed, text = _claimed(order, NO_FEEDBACK_ORDER, "min(q, MN/2)")
    orders = [_order(term) for term in sp.Add.make_args(NO_FEEDBACK)]
    parts = _link_part(), (f"Eq. 58 has the order {text}", _is_least(claimed, orders))
    return Check("Theorem 5", "identity", "all M, N and q, given Lemma 4", parts)


def theorem_6(*, order: sp.Expr | None = None) -> Check:
    """Prove that Eq. 62 has order M·min(q, N/2), for all M, N and q.

    Its term for m good links is C(M, m)·(1 − link)^m·link^(M − m)·relay^m. Lemma 4 is assumed.
    Another `order` is a sympy expression in symbols named M, N and q.

    >>> theorem_6()
    Theorem 6 holds (identity: all M, N and q, given Lemma 4)
      ✓ a link's outage (Eq. 57) has the order q
      ✓ term m of Eq. 62 has the order qM + (N − 2q)m/2, so m = 0 or m = M leads
      ✓ Eq. 62 has the order M·min(q, N/2)
    """
    claimed, text = _claimed(order, FEEDBACK_ORDER, "M·min(q, N/2)")
    # Writing M as m plus the number of bad links tells sympy that the binomial is positive.
    bad = sp.Symbol("bad", nonnegative=True, integer=True)
    each = _order(FEEDBACK_TERM.subs(M, m + bad).rewrite(sp.factorial)).subs(bad, M - m)
    linear = sp.expand(each - (q * M + (N - 2 * q) * m / 2)) == 0
    parts = (
        _link_part(),
        ("term m of Eq. 62 has the order qM + (N − 2q)m/2, so m = 0 or m = M leads", linear),
        (f"Eq. 62 has the order {text}", _is_least(claimed, [each.subs(m, 0), each.subs(m, M)])),
    )
    return Check("Theorem 6", "identity", "all M, N and q, given Lemma 4", parts)


def _link_part() -> tuple[str, bool]:
    # sympy's `limit` gets this wrong for a symbolic q, so apply l'Hôpital's rule to P / x^q.
    ratio = sp.powsimp(sp.expand_power_base(LINK_OUTAGE.diff(x) / (x**q).diff(x))).subs(x, 0)
    holds = LINK_OUTAGE.subs(x, 0) == 0 and bool(ratio.is_positive)
    return "a link's outage (Eq. 57) has the order q", holds


def _order(product: sp.Expr) -> sp.Expr:
    """The d for which product / t^d has a positive limit at t = 0, or NaN if none is found."""
    product = sp.powsimp(sp.expand_power_base(product.subs(_LEADING)), combine="exp")
    d = sp.Add(*(factor.as_coeff_exponent(t)[1] for factor in sp.Mul.make_args(product)))
    return d if sp.powsimp(product / t**d, combine="exp").subs(t, 0).is_positive else sp.nan


def _is_least(claimed: sp.Expr, orders: list[sp.Expr]) -> bool:
    """Whether `claimed` is the minimum of `orders`, once a positive factor is moved inside it."""
    factor, least = claimed.as_independent(sp.Min, as_Add=False)
    inside = isinstance(least, sp.Min) and factor.is_positive
    candidates = [factor * argument for argument in least.args] if inside else [claimed]
    return set(map(sp.expand, candidates)) == set(map(sp.expand, orders))


def _claimed(order: sp.Expr | None, printed: sp.Expr, text: str) -> tuple[sp.Expr, str]:
    """The order to check, in this module's symbols, and how to show it."""
    if order is None:
        return printed, text
    if not isinstance(order, sp.Expr) or order.is_Matrix:
        raise TypeError(f"order must be a sympy expression in M, N and q, not {order!r:.60}")
    known = {symbol.name: symbol for symbol in (M, N, q)}
    if strangers := sorted({str(symbol) for symbol in order.free_symbols} - set(known)):
        raise ValueError(f"order holds {', '.join(strangers)}; its symbols must be M, N and q")
    return order.xreplace({symbol: known[str(symbol)] for symbol in order.free_symbols}), str(order)
