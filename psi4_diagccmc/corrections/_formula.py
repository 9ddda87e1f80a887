"""The diagrams of a correction, from the package's one formula.

The correction of rank n to a calculation at level n - 1 is

    E = -Σ_m L_m R_m / D_m,    over the excitations m of rank n,

as defined by Kállay and Gauss, J. Chem. Phys. 123, 214105 (2005). R is the residual of rank n in
its lowest order, which is that of the diagrams in which every amplitude takes just one leg:

    R = Σ h(C, A) θ_C Π_(q in A) (∂_q T),    without T1.

L = (H_N Y)|0> has the linear ones of these, and the products θ_C Y of the vertices without legs.
Y stands for Λ in its lowest order. Up to rank 3 that is T. A higher rank is *built* from lower ones
as Y = -L / D, where an even rank keeps only the products with V. Variant B, for ROHF (J. Chem.
Phys. 129, 144101 (2008)), adds to T3 what the products V T1 and f T2 build in that way. A
Λ-correction has Λ itself for Y, and builds nothing.

For one m, a diagram chooses the lines C that the vertex creates, shares the others among the
amplitudes, and sums over the legs. All that depends only on n, and is listed here by the lines'
*positions* in m: its holes are 0 to n - 1, and its particles n to 2n - 1.
"""

from collections.abc import Iterator
from functools import cache
from itertools import chain, combinations, product
from typing import NamedTuple

from ..hamiltonian import Integrals
from ..tensors import parity

Positions = tuple[int, ...]

# A smaller f_ia is what an SCF left unconverged.
_CONVERGED_FOCK = 1e-6
# The highest rank at which T stands for Λ.
_STORED = 3


class Definition(NamedTuple):
    rank: int
    occupied_virtual_fock: bool
    """If f_ia is not zero, it is of first order, as V is."""
    variant_b: bool
    with_lambda: bool

    @classmethod
    def of(cls, integrals: Integrals, rank: int, with_lambda: bool = False) -> "Definition":
        """For orbitals that are not yet semicanonical, since those no longer show an ROHF."""
        blocks = (f[:n, n:] for f, n in zip(integrals.fock, integrals.occupied, strict=True))
        coupled = any(abs(block).max(initial=0.0) > _CONVERGED_FOCK for block in blocks)
        restricted_open_shell = integrals.restricted and not integrals.closed_shell
        return cls(rank, coupled, restricted_open_shell and not with_lambda, with_lambda)


class Vertex(NamedTuple):
    bodies: int
    hole_legs: int
    particle_legs: int

    @property
    def holes(self) -> int:
        """The holes that it creates."""
        return self.bodies - self.particle_legs

    @property
    def particles(self) -> int:
        return self.bodies - self.hole_legs

    @property
    def legs(self) -> list[bool]:
        """True for a hole."""
        return [True] * self.hole_legs + [False] * self.particle_legs


TWO_BODY_VERTICES = [Vertex(2, *legs) for legs in product(range(3), repeat=2)]


class Opening(NamedTuple):
    """An amplitude that lacks one line, which is a vector over that leg."""

    rank: int
    lacks_hole: bool
    lines: Positions


class Diagram(NamedTuple):
    vertex: Vertex
    created: Positions
    openings: tuple[Opening, ...]
    """One for each leg, holes first."""
    sign: int
    closing: int = -1
    """For a vertex without legs: the line of m that completes the one opening."""


class Formula(NamedTuple):
    linear: list[Diagram]
    """In both L and R."""
    right: list[Diagram]
    left: list[Diagram]
    built: dict[int, list[Diagram]]
    """The rest of L, by the rank of the Y that they need built."""

    @property
    def diagrams(self) -> list[Diagram]:
        return [*self.linear, *self.right, *self.left, *chain(*self.built.values())]


@cache
def formula(definition: Definition, rank: int) -> Formula:
    """At the definition's own rank, L and R. At a lower one, the L that builds its Y."""
    top = rank == definition.rank
    given = definition.rank if definition.with_lambda else _STORED
    left = [*products(rank, bodies=2)]
    if definition.occupied_virtual_fock and (top or rank % 2):
        left += products(rank, bodies=1)
    if top or (rank % 2 and rank > _STORED):
        left += [d for legs in [(0, 1), (1, 0)] for d in connected_diagrams(rank, Vertex(2, *legs))]
    built: dict[int, list[Diagram]] = {}
    for diagram in left:
        if diagram.openings[0].rank > given - definition.variant_b:
            built.setdefault(diagram.openings[0].rank, []).append(diagram)

    stored = {diagram: None for diagram in left if diagram.openings[0].rank <= given}
    vertices = TWO_BODY_VERTICES if top else []
    right = {diagram: None for vertex in vertices for diagram in connected_diagrams(rank, vertex)}
    return Formula(
        [diagram for diagram in right if diagram in stored],
        [diagram for diagram in right if diagram not in stored],
        [diagram for diagram in stored if diagram not in right],
        built,
    )


@cache
def residual_diagrams(rank: int) -> tuple[list[Diagram], ...]:
    """R in its lowest order. Then the next: with one T1, and paired with a hole or a particle."""
    plain = (
        [d for vertex in TWO_BODY_VERTICES for d in connected_diagrams(rank, vertex, singles)]
        for singles in (0, 1)
    )
    paired = [d for vertex in TWO_BODY_VERTICES for d in paired_diagrams(rank, vertex)]
    by_q = ([d for d in paired if Opening(0, hole, ()) in d.openings] for hole in (True, False))
    return *plain, *by_q


def connected_diagrams(rank: int, vertex: Vertex, singles: int = 0) -> Iterator[Diagram]:
    """Those in which each amplitude takes one leg, and so many of them are T1."""
    legs = vertex.legs
    for created, holes, particles in _choices(rank, vertex) if legs else ():
        for openings in _distinct(legs, holes, particles, singles):
            order = [*created, *(line for own in openings[::-1] for line in own.lines)]
            yield Diagram(vertex, created, openings, parity(order))


def paired_diagrams(rank: int, vertex: Vertex) -> Iterator[Diagram]:
    """Those in which one amplitude takes two legs, the others one each, and none is a single.

    The first of the two legs is a given line q, at position 2n. Its opening is of rank 0, and
    stands for the unit vector. The second's is the amplitude, with q as its last line.
    """
    legs = vertex.legs
    pairs = {(legs[u], legs[w]): (u, w) for u, w in combinations(range(len(legs)), 2)}
    for (u, w), (created, holes, particles) in product(pairs.values(), _choices(rank, vertex)):
        others = [leg for leg in range(len(legs)) if leg not in (u, w)]
        hole_legs = legs[u] + legs[w]
        for own_rank in range(2, rank) if others else ():
            for (own_holes, other_holes), (own_particles, other_particles) in product(
                splits(holes, own_rank - hole_legs), splits(particles, own_rank - 2 + hole_legs)
            ):
                own = own_holes + own_particles
                pair = Opening(0, legs[u], ()), Opening(own_rank, legs[w], (*own, 2 * rank))
                for rest in _distinct([legs[k] for k in others], other_holes, other_particles, 0):
                    by_leg = dict(zip((u, w, *others), (*pair, *rest), strict=True))
                    order = [*created, *own, *(line for one in rest[::-1] for line in one.lines)]
                    sign = parity([*by_leg]) * parity(order)
                    yield Diagram(vertex, created, tuple(by_leg[k] for k in sorted(by_leg)), sign)


def products(rank: int, bodies: int) -> Iterator[Diagram]:
    vertex = Vertex(bodies, 0, 0)
    for created, holes, particles in _choices(rank, vertex):
        *lines, last = holes + particles
        opening = Opening(len(holes), False, tuple(lines))
        yield Diagram(vertex, created, (opening,), parity([*created, last, *lines]), last)


def _choices(rank: int, vertex: Vertex) -> Iterator[tuple[Positions, Positions, Positions]]:
    """The lines that the vertex creates, and the holes and particles that are left."""
    everyone = tuple(range(rank)), tuple(range(rank, 2 * rank))
    for (own_holes, holes), (own_particles, particles) in product(
        splits(everyone[0], vertex.holes), splits(everyone[1], vertex.particles)
    ):
        yield own_holes + own_particles, holes, particles


def _distinct(
    legs: list[bool], holes: Positions, particles: Positions, singles: int
) -> Iterator[tuple[Opening, ...]]:
    """Two legs of one kind give the same diagram in either order."""
    for openings in _sharings(legs, holes, particles, singles):
        pairs = combinations(openings, 2)
        if all(one < other for one, other in pairs if one.lacks_hole == other.lacks_hole):
            yield openings


def _sharings(
    legs: list[bool], holes: Positions, particles: Positions, singles: int
) -> Iterator[tuple[Opening, ...]]:
    if not legs:
        if not (holes or particles or singles):
            yield ()
        return
    lacks_hole = legs[0]
    # Each later amplitude needs lines of its own, and the last takes all that are left.
    later = 2 * len(legs[1:]) - min(singles, len(legs[1:])) - sum(legs[1:])
    highest = len(holes) + lacks_hole - later
    lowest = max(1 if singles else 2, 0 if legs[1:] else highest)
    for rank in range(lowest, highest + 1):
        for (own_holes, other_holes), (own_particles, other_particles) in product(
            splits(holes, rank - lacks_hole), splits(particles, rank - (not lacks_hole))
        ):
            opening = Opening(rank, lacks_hole, own_holes + own_particles)
            left = singles - (rank == 1)
            for others in _sharings(legs[1:], other_holes, other_particles, left):
                yield opening, *others


@cache
def splits(lines: Positions, count: int) -> list[tuple[Positions, Positions]]:
    return [
        (chosen, tuple(line for line in lines if line not in chosen))
        for chosen in combinations(lines, count)
    ]
