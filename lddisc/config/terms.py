"""From what a config says of a term to its expressions and its kernels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, NoReturn

from lddisc.config.documents import ConfigError, at
from lddisc.config.scopes import Scopes
from lddisc.config.values import UNKNOWN, as_formula, by_type, expression
from lddisc.errors import InputError
from lddisc.model.expressions import ONE, ZERO, Node, R, S, apply, as_end
from lddisc.model.formulas import Lookup, Scope
from lddisc.model.terms import Form, Slot, Term, TypePair, Wording, shares_of_nearest
from lddisc.model.variables import Variable


class Given(NamedTuple):
    """A value of the config, which may differ by type, and its key."""

    value: Any
    key: str


@dataclass(frozen=True)
class Statement:
    """A term in formulas. `unlisted` has the complaint for each name that its kernel cannot use."""

    name: str
    of: Mapping[Variable, Given]
    along: Given
    kernel: Given
    wording: Wording
    pairwise: bool = True
    nearest: int | None = None
    where: Given | None = None
    changes_xi: bool = False
    shared: bool = False
    bare: bool = True  # see Scopes.pair
    unlisted: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class TermBuilder:
    scopes: Scopes
    counts: Sequence[int]
    replayed: Sequence[int]
    _built: dict[Any, tuple[Node, ...]] = field(default_factory=dict)

    def term(self, said: Statement) -> Term:
        width = 1 if said.changes_xi else self.scopes.layout.d
        arguments = [self._of_state(said, given, 1) for given in said.of.values()]
        directions = self._of_state(said, said.along, width)
        if directions and all(node is ZERO for own in directions.values() for node in own):
            raise ConfigError(f"{said.along.key}: it is 0, so the term could never act. Give a direction.")
        shares = self._shares(said)
        forms = {
            pair: Form(tuple(own[pair][0] for own in arguments), direction, shares.get(pair, ONE))
            for pair, direction in directions.items()
        }
        return Term(
            said.name, tuple(said.of), forms, said.wording, said.pairwise, said.nearest, said.changes_xi,
            said.shared,
        )  # fmt: skip

    def kernels(self, said: Statement, term: Term) -> dict[Slot, Node | None]:
        """Each with its truth, if it has one."""
        if said.shared and isinstance(said.kernel.value, dict):
            raise ConfigError(f"{said.kernel.key}: a shared kernel is one for all types. Give one formula.")
        variables = dict(zip(term.names, (R, S), strict=False))
        refusals = {name: partial(_refuse, text) for name, text in said.unlisted.items()}

        def scope(*types: int) -> Scope:
            return replace(self.scopes.names.scope(variables, *types), derived=refusals)

        kernels: dict[Slot, Node | None] = {}
        for pair, given in self._by_pair(said, said.kernel):
            if isinstance(given.value, list):
                raise ConfigError(
                    f"{given.key}: give one formula, not a list. A line that starts '- ' is a list."
                )
            types = () if said.shared else pair[: 1 + said.pairwise]
            kernels[term.slot(*pair)] = (
                None if given.value == UNKNOWN else self._nodes(given, types, scope, 1)[0]
            )
        return kernels

    def _shares(self, said: Statement) -> dict[TypePair, Node]:
        if not said.nearest:
            return {}
        tests, types = self._of_state(said, said.where or Given(1, ""), 1), range(len(self.counts))
        eligible = {pair: ONE - apply("equal", test, 0) for pair, (test,) in tests.items()}
        return {
            (on, by): share
            for on in dict.fromkeys(on for on, _ in eligible)
            for by, share in enumerate(
                shares_of_nearest(
                    said.nearest, self.scopes.layout.distance, [eligible.get((on, by), ZERO) for by in types]
                )
            )
        }

    def _of_state(self, said: Statement, given: Given, width: int) -> dict[TypePair, tuple[Node, ...]]:
        def scope(on: int, by: int) -> Scope:
            return self.scopes.pair(on, by, said.bare) if said.pairwise else self.scopes.alone(on)

        found = {pair: self._nodes(own, pair, scope, width) for pair, own in self._by_pair(said, given)}
        if said.pairwise:
            return found
        return {pair: tuple(as_end(node, "i") for node in nodes) for pair, nodes in found.items()}

    def _nodes(
        self, given: Given, types: tuple[int, ...], scope: Callable[..., Scope], width: int
    ) -> tuple[Node, ...]:
        """Pairs that share a formula share its expression, unless parameters tell them apart."""
        which = given.key, str(given.value), types if self.scopes.names.differ_by_type else ()
        if which not in self._built:
            self._built[which] = expression(*given, scope(*types), width)
        return self._built[which]

    def _by_pair(self, said: Statement, given: Given) -> Iterator[tuple[TypePair, Given]]:
        """For each pair of types that the term serves. A lone agent makes no pair with its own type."""
        names = self.scopes.names.type_names
        for on, row in enumerate(by_type(*given, names, self.replayed)):
            if on in self.replayed:
                continue
            if not said.pairwise:
                yield (on, on), Given(*row)
                continue
            lone = [on] if self.counts[on] < 2 and not said.shared else []
            for by, (entry, key) in enumerate(by_type(*row, names, lone)):
                if by not in lone:
                    yield (on, by), Given(entry, key)
                elif entry not in (None, UNKNOWN):
                    # It may stay, for when N is raised, if it is well formed.
                    with at(key):
                        as_formula(entry)


def _refuse(text: str, lookup: Lookup) -> NoReturn:
    raise InputError(text)
