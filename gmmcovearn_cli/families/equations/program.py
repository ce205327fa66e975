"""What a model's statements mean: variables as weighted sums of each other and of the shocks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from gmmcovearn_cli.families.equations.syntax import (
    CLOCKS,
    FUNCTIONS,
    INDICES,
    Node,
    Statement,
    names_in,
    number,
    parse,
)
from gmmcovearn_cli.families.equations.tokens import Place
from gmmcovearn_cli.messages import InputError, near_names
from gmmcovearn_cli.records import record

MAX_NAMES, MAX_TERMS = 200, 1000


class Rule(NamedTuple):
    """When an equation holds: as a rule (`equation`), or `lag` periods before a start."""

    kind: str
    lag: int = 0


EQUATION = Rule("equation")


class Term(NamedTuple):
    """Under `rule`, `target` has `coefficient` times `source`, as that was `lag` periods ago."""

    target: str
    rule: Rule
    source: str
    lag: int
    coefficient: Node
    place: Place


class Spread(NamedTuple):
    """The covariance of two shocks, or with one name twice its variance."""

    first: str
    second: str
    expression: Node
    place: Place

    @property
    def is_variance(self) -> bool:
        return self.first == self.second

    @property
    def label(self) -> str:
        return f"var({self.first})" if self.is_variance else f"cov({self.first}, {self.second})"


@record
class Program:
    """A model, checked as far as it can be without a panel.

    rules        for each variable, where each of its equations is written
    personal     the shocks that are drawn once for each person
    parameters   the mention that declares each: the one with its index, or else the first
    settings     the lines fix, tie and start
    blocks       the variables in an order of solving; those of one block depend on each other
    """

    observed: tuple[str, ...]
    moments: str | None
    rules: Mapping[str, Mapping[Rule, Place]]
    terms: Sequence[Term]
    spreads: Sequence[Spread]
    personal: frozenset[str]
    parameters: Mapping[str, Node]
    settings: Sequence[Statement]
    blocks: Sequence[tuple[str, ...]]

    @cached_property
    def shocks(self) -> list[str]:
        return [each.first for each in self.spreads if each.is_variance]

    @cached_property
    def expressions(self) -> list[Node]:
        """The coefficients, and then the variances and covariances."""
        return [t.coefficient for t in self.terms] + [s.expression for s in self.spreads]

    @cached_property
    def uses(self) -> dict[str, Place]:
        """Which of year, age, exper and cohort it needs, each with a place that shows it."""
        uses = {
            name: node.place
            for expression in self.expressions
            for node in names_in(expression)
            for name in (node.name, node.by)
            if name in INDICES
        }
        return {"exper": self.starts_at_entry} | uses if self.starts_at_entry else uses

    @cached_property
    def starts_at_entry(self) -> Place | None:
        """The first line that has `entry.`, if any has."""
        rules = (item for own in self.rules.values() for item in own.items())
        return next((place for rule, place in rules if rule.kind == "entry"), None)

    @cached_property
    def recursive(self) -> frozenset[str]:
        """The variables that depend on their own past."""
        looped = {term.target for term in self.terms if term.source == term.target}
        return frozenset(looped.union(*(block for block in self.blocks if len(block) > 1)))

    def upstream(self, names: Iterable[str], with_starts: bool = True) -> set[str]:
        """These, and all the variables and shocks that they depend on."""
        return _reached(names, _sources(t for t in self.terms if with_starts or t.rule == EQUATION))


@lru_cache(maxsize=32)
def program_of(text: str, origin: str) -> Program:
    """The model that a text states. `origin` names it in errors."""
    statements = parse(text, origin)
    rules, spreads = _rules(statements), _spreads(statements)
    shocks = {each.first for each in spreads if each.is_variance}
    _check_declared(statements, rules, shocks)
    personal = frozenset(n.name for s in statements if s.kind == "person" for n in s.names)
    random = {*rules, *shocks}
    _check_has_variable(statements, random)
    terms: list[Term] = []
    for each in statements:
        if each.kind in ("equation", "first", "entry") and each.expression:
            target, rule = each.names[0].name, Rule(each.kind, each.names[0].lag)
            terms += [
                Term(target, rule, n.name, 0 if n.name in personal else n.lag, factor, n.place)
                for n, factor in _terms(each.expression, random)
            ]
            if len(terms) > MAX_TERMS:
                raise each.place.error(
                    f"By here the equations have more than {MAX_TERMS:,} terms, which is the "
                    "limit. Use fewer."
                )
    expressions = [term.coefficient for term in terms] + [each.expression for each in spreads]
    parameters = _parameters(expressions, random)
    drawn_each_period = [term for term in terms if term.source not in personal]
    for spread in spreads:
        _check_spread(spread, personal, parameters)
        _check_same_period(spread, drawn_each_period)
    return Program(
        _observed(statements, origin),
        _moments(statements),
        rules,
        terms,
        spreads,
        personal,
        parameters,
        [each for each in statements if each.kind in ("fix", "tie", "start")],
        _blocks(rules, terms),
    )


def _observed(statements: Sequence[Statement], origin: str) -> tuple[str, ...]:
    nodes = [node for each in statements if each.kind == "observe" for node in each.names]
    if not nodes:
        raise InputError(
            f"No line of {origin} says which variables are in the data. Add one, such as "
            "`observe y`. `gmmcovearn models` has examples."
        )
    names = [node.name for node in nodes]
    for position, node in enumerate(nodes):
        if node.name in names[:position]:
            raise node.place.error(f"{node.name} is observed already. Name it once.")
    return tuple(names)


def _moments(statements: Sequence[Statement]) -> str | None:
    words = [node for each in statements if each.kind == "moments" for node in each.names]
    for position, node in enumerate(words):
        if position or node.name.lower() not in ("levels", "changes"):
            raise node.place.error("Write either `moments levels` or `moments changes`, once.")
    return words[0].name.lower() if words else None


def _rules(statements: Sequence[Statement]) -> dict[str, dict[Rule, Place]]:
    rules: dict[str, dict[Rule, Place]] = {}
    for each in statements:
        if each.kind in ("equation", "first", "entry"):
            own, rule = rules.setdefault(each.names[0].name, {}), Rule(each.kind, each.names[0].lag)
            if rule in own:
                raise each.place.error(f"Line {own[rule].number} gives this already. Keep one.")
            own[rule] = each.place
    for name, own in rules.items():
        if EQUATION not in own:
            raise next(iter(own.values())).error(
                f"{name} has a start but no equation. Add one, as in {name} = rho*L.{name} + e, "
                "or check the name."
            )
    return rules


def _spreads(statements: Sequence[Statement]) -> list[Spread]:
    spreads: dict[frozenset[str], Spread] = {}
    for each in statements:
        if each.kind in ("var", "cov") and each.expression:
            pair = each.names[0].name, each.names[-1].name
            if earlier := spreads.get(frozenset(pair)):
                raise each.place.error(f"Line {earlier.place.number} gives this already. Keep one.")
            spreads[frozenset(pair)] = Spread(*pair, each.expression, each.place)
    return list(spreads.values())


def _check_declared(
    statements: Sequence[Statement], variables: Mapping[str, object], shocks: set[str]
) -> None:
    seen = set()
    for kind, node in ((each.kind, node) for each in statements for node in each.names):
        name, fail = node.name, node.place.error
        if kind in ("fix", "tie", "start", "moments"):
            continue
        if name in (*INDICES, *FUNCTIONS):
            raise fail(f"{name} is a word of the language. Choose another name.")
        if kind in ("var", "cov", "person") and name in variables:
            raise fail(
                f"{name} has an equation, so it is no shock. Give the variance of the shocks in "
                f"that equation. For its start, write first.{name} = {name}0 and var({name}0)."
            )
        if kind in ("cov", "person") and name not in shocks:
            raise fail(f"The shock {name} is not declared. Add a line var({name}) = sig{name}.")
        if kind == "observe" and name not in variables and name not in shocks:
            raise fail(f"{name} has no equation. Add one, as in {name} = alpha + e.")
        seen.add(name)
        if len(seen) > MAX_NAMES:
            raise fail(f"A model can have {MAX_NAMES} variables and shocks. Use fewer.")


def _check_spread(spread: Spread, personal: frozenset[str], declared: Mapping[str, Node]) -> None:
    first, second = spread.first, spread.second
    if (first in personal) != (second in personal):
        raise spread.place.error(
            f"Of {first} and {second}, one is drawn once and the other each period, so they have "
            "no covariance. Name both in `person`, or let one enter the other's equation."
        )
    for node in names_in(spread.expression) if first in personal else ():
        varies = node.name if node.name in CLOCKS else declared[node.name].by
        if varies in CLOCKS and (node.by or not node.stretches):
            raise node.place.error(
                f"{first} is drawn once for each person, so {spread.label} cannot vary by "
                f"{varies}. Put that in its coefficient, as in p[{varies}]*{first}. A shock that "
                "only a start has needs no `person`: it is drawn in that period."
            )


def _check_same_period(spread: Spread, terms: Sequence[Term]) -> None:
    """Starts of different periods have different draws, which is never what their author means."""
    rules = [{(t.rule, t.lag) for t in terms if t.source == shock} for shock in spread[:2]]
    both = rules[0] | rules[1]
    if not all(rules) or any(rule == EQUATION for rule, _ in both):
        return
    kinds = {rule.kind for rule, _ in both}
    is_spread_out = len({rule for rule, _ in both}) > len(kinds)
    if is_spread_out if spread.is_variance else rules[0].isdisjoint(rules[1]):
        names = ", ".join(dict.fromkeys(spread[:2]))
        raise spread.place.error(
            f"The starts with {names} are of different periods, and each period has its own draw. "
            f"To draw them once and together, add the line `person {names}`."
        )


def _check_has_variable(statements: Sequence[Statement], random: set[str]) -> None:
    """Before any term is read, since a line such as rho = .9 turns a parameter into a variable."""
    used = {n.name for each in statements if each.expression for n in names_in(each.expression)}
    for each in (line for line in statements if line.kind == "equation"):
        name, value = each.names[0].name, each.expression
        if name not in used or value is None or _holds(value, random):
            continue
        # A name or a sum more likely lacks a shock's declaration, and 0 is a variable's value too.
        if value.kind not in ("name", "sum") and (value.kind != "number" or value.value):
            raise each.place.error(
                f"This equation has no variable or shock in it. If {name} is a parameter, hold it "
                f"with a line such as `fix {name} = .9`, or write the expression where it is used. "
                "A shock needs a line such as var(e) = sige."
            )


def _terms(node: Node, random: set[str]) -> list[tuple[Node, Node]]:
    """Each mention of a variable or a shock, with the coefficient that it has."""
    holders = [part for part in node.parts if _holds(part, random)]
    if node.kind == "name" and node.name in random:
        if node.by or node.stretches:
            raise node.place.error(
                f"Only a parameter has an index. {node.name} exists in every period; its lag is "
                f"L.{node.name}, and a loading is written p[year]*{node.name}."
            )
        return [(node, number(1, node.place))]
    if not holders:
        if node.kind == "number" and node.value == 0:
            return []
        raise _without_variable(node, random)
    if node.kind == "sum":
        return [term for part in node.parts for term in _terms(part, random)]
    if node.kind == "product" and len(holders) == 1:
        factors = tuple(part for part in node.parts if part is not holders[0])
        return [
            (source, Node("product", node.place, (*factors, inner)))
            for source, inner in _terms(holders[0], random)
        ]
    names = [each.name for each in names_in(node) if each.name in random]
    if node.kind == "product":
        cause = f"This multiplies {names[0]} by {names[-1]}, and both are variables or shocks"
    else:
        cause = f"{names[0]} is inside a power, a function or a divisor"
    raise node.place.error(
        f"{cause}. Equations are linear: multiply each only by numbers, parameters, exper, age "
        "and year. If one is meant as a parameter, give it a name of its own."
    )


def _holds(node: Node, random: set[str]) -> bool:
    return any(each.name in random for each in names_in(node))


def _without_variable(node: Node, random: set[str]) -> InputError:
    names = [each for each in names_in(node) if each.name not in CLOCKS and not each.by]
    if not names:
        return node.place.error(
            "This term has no variable or shock in it, and so only moves the mean, which "
            "covariances do not show. Drop it; --covariates takes means out of the data."
        )
    suspect = next((each for each in names if each.lag), names[-1])
    name, near = suspect.name, near_names(suspect.name, sorted(random))
    return suspect.place.error(
        f"{name} is not declared, so this term has no variable or shock in it. "
        + (f"{near} " if near.startswith("Did") else "")
        + f"If {name} is a shock, add a line var({name}) = sig{name}. If this is a mean, drop it."
    )


def _parameters(expressions: Sequence[Node], random: set[str]) -> dict[str, Node]:
    mentions = [node for expression in expressions for node in names_in(expression)]
    declared: dict[str, Node] = {}
    for node in sorted(mentions, key=lambda each: (each.place.number, each.place.start)):
        _check_mention(node, random)
        known = declared.setdefault(node.name, node)
        if node.by and not known.by:
            declared[node.name] = node
        elif node.by and (node.by != known.by or node.stretches not in ((), known.stretches)):
            if node.by != known.by or known.stretches:
                raise node.place.error(
                    f"Line {known.place.number} has {known.place.text}, and a parameter has one "
                    f"index. Write just {node.name} here, or use another name."
                )
            declared[node.name] = node
    for node in mentions:
        if node.stretches and not node.by:
            _check_choice(node, declared[node.name])
    return {name: node for name, node in declared.items() if name not in CLOCKS}


def _check_mention(node: Node, random: set[str]) -> None:
    name, fail = node.name, node.place.error
    if name in random:
        raise fail(
            f"{name} is a variable or a shock, and a variance is made of numbers, parameters, "
            f"exper, age and year. Name a parameter, such as sig{name}."
        )
    if name == "cohort":
        raise fail("cohort is an index. Give a parameter a value for each, as in q[cohort].")
    if name in CLOCKS and (node.lag or node.by or node.stretches):
        raise fail(f"{name} has no lag and no index. Write ({name} - 1), or p[{name}].")
    if node.lag:
        raise fail(
            f"{name} is not declared, so it is a parameter, and has no lag. If it is a shock, add "
            f"a line var({name}) = sig{name}."
        )


def _check_choice(node: Node, declared: Node) -> None:
    (stretch, *others), name = node.stretches, node.name
    if not declared.by or others or stretch.begin != stretch.end:
        raise node.place.error(
            f"Say what {name} varies by, as in {name}[year] or {name}[year: 1990, 1995]. Once "
            f"that is said, {name}[first] is one of its values."
        )


def _blocks(variables: Mapping[str, object], terms: Sequence[Term]) -> list[tuple[str, ...]]:
    """Within a block, each variable follows those that it needs in the same period."""
    linked = [term for term in terms if term.source in variables]
    now, ever = _sources(t for t in linked if not t.lag), _sources(linked)
    needs_now = {name: _reached(now.get(name, ()), now) for name in variables}
    for term in linked:
        if not term.lag and term.target in needs_now[term.source]:
            circle = " -> ".join(_circle(term, now, needs_now))
            raise term.place.error(
                f"These depend on each other in a circle with no lag in it: {circle}. Write a "
                f"lag, as in L.{term.source}, or solve the equations for their left sides."
            )
    needs = {name: _reached([name], ever) for name in variables}
    ordered = sorted(variables, key=lambda name: (len(needs[name]), len(needs_now[name])))
    blocks = (tuple(other for other in ordered if needs[other] == needs[name]) for name in ordered)
    return list(dict.fromkeys(blocks))


def _circle(
    term: Term, sources: Mapping[str, set[str]], needs: Mapping[str, set[str]]
) -> Iterator[str]:
    name, seen = term.source, {term.target}
    yield from (term.target, name)
    while name not in seen:
        seen.add(name)
        onward = sorted(each for each in sources[name] if term.target in needs[each])
        yield (name := term.target if term.target in onward else onward[0])


def _sources(terms: Iterable[Term]) -> dict[str, set[str]]:
    sources: dict[str, set[str]] = {}
    for term in terms:
        sources.setdefault(term.target, set()).add(term.source)
    return sources


def _reached(names: Iterable[str], sources: Mapping[str, set[str]]) -> set[str]:
    waiting = list(names)
    reached = set(waiting)
    while waiting:
        fresh = sources.get(waiting.pop(), set()) - reached
        reached |= fresh
        waiting += fresh
    return reached
