"""Model selection in plain Python; see csrc/common/small_planted.h."""

from dataclasses import dataclass
from math import log
from typing import NamedTuple

from ..common import Goal
from ..model import (
    DOUBT,
    MAX_FINER,
    MAX_SWEEPS,
    MAX_TURNS,
    MIN_CUT,
    MIN_PAIRS,
    MISFIT,
    NOTABLE,
    PRICE,
    SCATTER,
    SETTLED,
    WEAK,
)
from .level import Level, compact, count_of
from .model import Model
from .multilevel import Multilevel


class Scores(NamedTuple):
    evidence: float
    modularity: float


def effective_edges(g: Level) -> float:
    """The count of equal edges that would vary as much as the graph's do."""
    weights = [weight for row in g.rows for weight in row.values()]
    shift = max((max(weights, default=1) - 1).bit_length() - 15, 0)
    weights = [weight >> shift for weight in weights]
    return float(sum(weights)) * sum(weights) / (sum(w * w for w in weights) or 1) / 2


@dataclass
class Planted:
    s: Multilevel
    edges: float
    unmoved: float = 0.0  # the evidence before the last `fit` moved any node
    moves: int = 0  # so far

    def model(self) -> Model:
        s, blocks = self.s, range(count_of(self.s.labels))
        return Model(
            self.edges, s.total, ((s.inner[b], s.volume[b], s.count[b]) for b in blocks)
        )

    def scores(self) -> Scores:
        modularity = self.s.measure()
        return Scores(self.model().evidence() if self.edges else 0.0, modularity)

    def is_evident(self, evidence: float, labels: list[int]) -> bool:
        return evidence > PRICE * count_of(labels) * log(self.edges)

    def fits_merged(self, given: float) -> bool:
        """Modularity cuts a large block into pieces of noise, which hide the fit.

        Thin evidence is worth a fit only if the merges have brought most of it.
        """
        self.s.merge(self.s.labels, Goal(edges=self.edges))
        now = self.scores().evidence
        worthy = self.is_evident(now, self.s.labels) or now > max(2 * given, 0)
        return worthy and self.is_even() is not False

    def is_even(self) -> bool | None:
        """Of the edges between blocks. None if there are too few pairs to tell."""
        g = self.s.finest.contract(self.s.labels)
        out = [sum(row.values()) for row in g.rows]
        if not (between := float(sum(out))):
            return False
        shares = [v / between for v in out]
        if 2 * _pair_squares(shares) * MIN_PAIRS > 1:
            return None
        pull = [v * (1 - v) / max(1 - 2 * v, 1e-6) for v in shares]
        whole = sum(pull)
        pull = [v / whole for v in pull]
        two, size = sum(v * v for v in pull), _pair_squares(pull)
        squares = size + sum(
            w / between * (w / between - 2 * pull[a] * pull[b] / (1 - two))
            for a, row in enumerate(g.rows)
            for b, w in row.items()
        )
        noise = self.s.total / (2 * self.edges * between)
        return (squares - MISFIT * size) / noise - 1 - MISFIT < 2 * size**0.5

    def variances(self, per_node: bool) -> tuple[float, float]:
        """Of the nodes' weights inside their blocks: as seen, and by chance."""
        s, unit, seen, chance = self.s, self.s.total / (2 * self.edges), 0.0, 0.0
        s.measure()
        for label, degree, inside in zip(s.labels, s.finest.degree, s.inside):
            share, by = s.inner[label] / s.volume[label], degree if per_node else 1
            seen += (inside - share * degree) ** 2 / by
            chance += share * degree * (1 - share) * unit / by
        return seen, chance

    def nodes_fit(self) -> bool:
        """Whether those weights vary only by chance."""
        seen, chance = self.variances(per_node=False)
        n, unit = self.s.finest.n, self.s.total / (2 * self.edges)
        enough = min(n, MIN_CUT) * unit**2 <= chance
        return enough and seen / chance + 3 * (2 / n) ** 0.5 < SCATTER

    def outlasts(self, times: float) -> bool:
        """Whether evidence is left if an edge counts `1 / times`."""
        return Planted(self.s, self.edges / times).model().evidence() > 0

    def outlasts_scatter(self) -> bool:
        seen, chance = self.variances(per_node=True)
        return self.outlasts(max(seen / chance / SCATTER, 1))

    def degree_shape(self) -> float:
        """Of a gamma distribution that varies as much as the degrees do."""
        g, scale = self.s.finest, 2**30 / self.s.total
        squares = sum(int((d * scale) ** 2) for d in g.degree)
        return 1 / (max(squares * 2.0**-60 * g.n - 1, 0) + g.n / (2 * self.edges))

    def rates(self) -> list[tuple[float, ...]]:
        """As for `Ops.sweep`. A small block's figures lean toward those of all."""
        m, shape = self.model(), self.degree_shape()
        scale, usual = 2 * m.edges / m.total, m.total / self.s.finest.n

        def row(inner: int, volume: int, size: int) -> tuple[float, ...]:
            share, own = volume / m.total, inner / m.total * m.edges
            rate = (own + 1) / (m.edges * share * share + 1 / m.pooled)
            rate, mean = max(rate, 1.01 * m.between), (volume + usual) / (size + 1)
            return (
                log(rate / m.between) * scale,
                (rate - m.between) * scale / m.total,
                shape / mean,
                log(size) - shape * log(mean / usual),
            )

        return [row(*block) for block in m.blocks]

    def sweep(self) -> int:
        """Moves the nodes that have under two thirds of their weight in their block."""
        s, g, rates, moved = self.s, self.s.finest, self.rates(), 0

        def score(i: int, label: int, weight: int) -> float:
            (a, b, c, e), d = rates[label], g.degree[i]
            volume = s.volume[label] - d * (label == s.labels[i])
            return weight * a - d * (volume * b + c) + e

        for i in range(g.n):
            near = g.tally(i, s.labels)
            if 3 * near[s.labels[i]] > 2 * g.degree[i]:
                continue
            stay = score(i, s.labels[i], near.pop(s.labels[i], 0))
            label, gain = s.best_of({b: score(i, b, w) - stay for b, w in near.items()})
            if gain > 0:
                s.relocate(g, i, label)
                moved += 1
        if moved:
            s.labels = compact(s.labels)
        return moved

    def has_weak(self) -> bool:
        """Whether more edges leave some blocks than usual, and than luck explains."""
        m = self.model()
        nats = log(len(m.blocks) / DOUBT)
        for inner, volume, _ in m.blocks:
            share, outside = volume / m.total, 1 - inner / volume
            by_size = outside / max(1 - share, 1e-9) - m.between
            excess = max(outside - (1 - m.inside), by_size)
            weak = excess > WEAK and excess * excess * 2 * m.edges * share > nats
            if weak or 2 * share >= 1:
                return True
        return False

    def gathered(self, cores: list[int], evidence: float) -> list[int]:
        """Large sparse blocks leave cores of a node or two, which are slow to merge.

        So they join within their blocks, until the evidence would pay for them.
        """
        s, blocks = self.s, self.s.labels
        while not self.is_evident(evidence, cores):
            g = s.finest.contract(cores)
            s.labels = [*dict(zip(cores, blocks)).values()]
            s.shuffle(g.n)
            if count_of(joined := s.subdivide(g)) == g.n:
                break
            cores = [joined[core] for core in cores]
        s.labels = blocks
        return cores

    def fit(self, parts: list[int]) -> Scores:
        """Merges and moves in turn, from the `parts`."""
        s = self.s
        now = Scores(0.0, 0.0)
        for turn in range(MAX_TURNS + 1):
            s.merge(parts, Goal(edges=self.edges))
            if turn and count_of(s.labels) == count_of(parts):
                break
            settled = False
            for sweeps in range(MAX_SWEEPS + 1):
                now = self.scores()
                if turn + sweeps == 0:
                    self.unmoved = now.evidence
                if settled or sweeps == MAX_SWEEPS or not (moved := self.sweep()):
                    break
                self.moves += moved
                settled = moved <= SETTLED * s.finest.n
            if sweeps == 0:
                break
            parts = s.labels
        return now

    def look_finer(self) -> None:
        """Modularity is the likelihood at one resolution, which at least doubles."""
        s = self.s
        a, b = (m := self.model()).pooled, m.between
        fitting = (a - b) / log(a / b) if a > b else 0
        s.penalty = max(fitting / s.total, 2 * s.penalty)
        # Single nodes would part the blocks slowly, so the cycle begins from parts.
        s.shuffle(s.finest.n)
        parts = s.subdivide(s.finest)
        s.labels = [*dict(zip(parts, s.labels)).values()]
        s.cycle(parts)
        # One sweep lets weak blocks grow before the merges. More would polish noise.
        s.measure()
        self.sweep()

    def pays(self, old: Scores, new: Scores) -> bool:
        """Whether the evidence makes up for the modularity lost, or the nodes fit."""
        lost = 1 - new.modularity / old.modularity if old.modularity else 0.0
        gains = new.evidence > old.evidence * (1 + lost)
        if not self.is_evident(new.evidence, self.s.labels):
            return False
        if gains and self.is_even() is not False:
            return True
        return self.nodes_fit() and (
            self.model().inside > 0.5 or self.outlasts(SCATTER)
        )

    def select(
        self,
        best: list[int],
        given: Scores,
        parts: list[int],
        least: float,
        optional: bool,
        planted: bool,
        finer: int,
    ) -> bool:
        """Seeks more evidence than `best` has, from the `parts`.

        Says whether the model has the last word.
        """
        s, most, refused = self.s, given.evidence, False
        for turn in range(1 + (MAX_FINER if planted else finer)):
            if turn:
                s.measure()
                if turn > 1 and planted and not self.has_weak():
                    break  # only those can hide others
                self.look_finer()
            parted = count_of(s.labels) > count_of(best)
            now = self.fit(s.labels if turn else parts)
            gain, notable = now.evidence - most, NOTABLE * abs(most)
            if gain > 1e-6:
                refused = optional and (
                    now.modularity < least or not self.pays(given, now)
                )
                if refused:
                    break
                best, most = list(s.labels), now.evidence
            # Finer blocks hide only among nodes that both the cores and modularity had
            # misplaced, and one is no block. Or else merging the cores has gone astray.
            mended = now.evidence - max(self.unmoved, given.evidence)
            placed = self.moves < 2 or mended <= notable / 10
            if not turn and placed and gain > -1e-6:
                break
            # A try that gains nothing may only have been too coarse to part any block.
            if turn and parted and gain <= notable / 10 + 1e-6:
                break
            if gain < 0:
                s.labels = list(best)
        s.labels = best if optional or most > 0 else [0] * len(best)
        if most != given.evidence or most <= 0:
            s.separate()
        stands = not refused and self.is_evident(most, best)
        return stands or not optional or most != given.evidence


def _pair_squares(shares: list[float]) -> float:
    """The sum of the pairs' squared shares, if each is by its blocks' product."""
    two, four = (sum(v**k for v in shares) for k in (2, 4))
    return (two * two - four) / (1 - two) ** 2
