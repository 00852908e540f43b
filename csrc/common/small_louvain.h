// Sequential Louvain on a small graph: several starts, of which the best is kept.
#pragma once

#include "small_limits.h"

constexpr double kSame = 1e-12;  // modularities this close differ by rounding
// With fewer entries, a chance edge merges no blocks that the margin could keep apart.
constexpr int kMarginFrom = 400;
constexpr int kLull = 256;      // nodes for each cycle in a row that may gain nothing
constexpr double kFiner = 1.5;  // the resolution's growth while blocks are too few

// Follows the time that a start takes; the same as `work_of` in ops/interface.py.
SHARED i64 work_of(const Level& g) { return g.entries() + 16 * i64(g.n); }

// A call of `Ops.solve`. Every field has eight bytes, in the order of `problem_of`.
struct Problem {
  const i64* rowptr;
  const int* col;
  const i64 *weight, *degree;
  const i64* ptr;    // where each graph's nodes begin; null for one graph
  const int* start;  // labels below the graph's size, counted per graph; may be null
  i64 num_nodes, num_graphs;
  double resolution, margin, worth;
  i64 wanted, cap;  // 0 for no limit
  i64 budget, min_starts, max_starts, cycles, key, contracted;
  int* labels;
  double* summary;   // [num_graphs, 3]: blocks, modularity and margin
  int* tries;        // [max_starts, num_nodes]
  double* outcomes;  // [num_graphs, max_starts, 4], as `Outcome`

  SHARED Level graph(i64 k, const Room* room = nullptr) const {
    const int first = ptr ? ptr[k] : 0, n = (ptr ? ptr[k + 1] : num_nodes) - first;
    Level g{n, first, rowptr + first, col, weight, nullptr, nullptr, nullptr};
    if (room) g.degree = room->degree, g.size = room->size, g.parts = room->parts;
    return g;
  }

  // The most starts: as many as the budget pays for.
  SHARED int starts(const Level& g) const {
    const i64 paid = budget / (work_of(g) + 1);
    return paid < min_starts ? min_starts : paid < max_starts ? paid : max_starts;
  }
};

struct Outcome {
  double quality, blocks, modularity, margin;
};

template <class Team>
struct SequentialLouvain : Multilevel<Team> {
  using Base = Multilevel<Team>;
  using Base::blocks, Base::count, Base::each, Base::finest, Base::labels, Base::lead,
      Base::order, Base::score, Base::spare, Base::total, Base::volume;

  // Splits the blocks into their connected parts, which never lowers modularity.
  SHARED void separate() {
    const Level& g = finest;
    each(g.n, [&](int i) { spare[i] = -1; });
    blocks = 0;
    ROLLED for (int root = 0; root < g.n; ++root) {
      if (spare[root] >= 0) continue;
      const int own = labels[root];
      lead([&] { spare[root] = blocks, order[0] = root; });
      ROLLED for (int head = 0, tail = 1; head < tail; ++head) {
        const int i = order[head];
        ROLLED for (i64 at = g.rowptr[i], end = g.rowptr[i + 1]; at < end;
                    at += Team::size) {
          const int j =
              at + Team::rank() < end ? g.col[at + Team::rank()] - g.first : i;
          const bool found = (spare[j] < 0) & (labels[j] == own);
          if (found) spare[j] = blocks;
          Team::append(order, tail, found, j);
        }
        Team::sync();
      }
      ++blocks;
    }
    this->swap_labels();
  }

  SHARED Outcome judge(double resolution) {
    const Level& g = finest;
    this->sum_blocks(g, blocks);
    i64 inside = 0;
    ROLLED for (int i = Team::rank(); i < g.n; i += Team::size) {
      ROLLED for (i64 e = g.rowptr[i]; e < g.rowptr[i + 1]; ++e) inside +=
          g.weight_at(e) & -i64(labels[g.col[e] - g.first] == labels[i]);
    }
    inside = Team::sum(inside);
    const auto at = [&](double r) {
      return modularity_of(inside, volume, blocks, total, r);
    };
    return {at(resolution), double(blocks), at(1), score.margin};
  }

  // Takes the given labels, or none. The nodes of a block above the cap start alone.
  SHARED void begin(const int* start) {
    each(finest.n, [&](int i) { labels[i] = start ? start[i] : i; });
    blocks = finest.n;
    if (!start) return;
    this->sum_blocks(finest, blocks);
    each(finest.n, [&](int i) {
      if (count[labels[i]] > this->cap) labels[i] = finest.n + i;
    });
    separate();
  }

  // Cycles until they stop gaining; then more of them, at ever higher resolutions,
  // while blocks are too few. The larger the graph, the longer a lull may last.
  SHARED void improve(const Problem& p, int wanted) {
    double best = kNever;
    ROLLED for (int turn = 1, idle = 0;; ++turn) {
      const double quality = this->cycle(p.worth);
      idle = quality > best + kSame ? 0 : idle + 1;
      best = quality > best ? quality : best;
      if (turn < p.cycles && idle <= finest.n / kLull) continue;
      separate();
      if (blocks >= wanted) return;
      score.penalty *= kFiner;
    }
  }

  // One start on graph k.
  SHARED static void attempt(const Problem& p, const Room& room, i64 k, int number) {
    const Level g = p.graph(k, &room);
    i64 total = 0;
    each(g.n, [&](int i) {
      total += g.degree[i] = p.degree[g.first + i];
      g.size[i] = 1, room.sum[i] = room.sum[g.n + i] = 0;
    });
    lead([&] { room.level_start[1] = g.n; });
    total = Team::sum(total), total += total == 0;
    const int cap = p.cap && p.cap < g.n ? p.cap : g.n;
    const int wanted = p.wanted < g.n ? p.wanted : g.n;
    const double margin = p.contracted || g.entries() >= kMarginFrom ? p.margin : 0;
    SequentialLouvain s{{room,
                         g,
                         {p.resolution / total, margin},
                         total,
                         cap,
                         mix(p.key + number),
                         p.contracted != 0}};

    const int* start = p.start ? p.start + g.first : nullptr;
    s.begin(start);
    // On a coarse level, the margin may rightly split blocks at a loss of modularity.
    const bool may_stay = start && !p.contracted && (wanted == 0 || wanted == s.blocks);
    const Outcome before = may_stay ? s.judge(p.resolution) : Outcome{kNever, 0, 0, 0};
    s.improve(p, wanted);
    if (wanted && s.blocks > wanted) {
      s.score.margin = 0;
      Limits<Team>{s, wanted}.merge();
      s.move(g, true);
    }
    Outcome outcome = s.judge(p.resolution);
    if (outcome.quality <= before.quality) s.begin(start), outcome = before;
    each(g.n,
         [&](int i) { p.tries[number * p.num_nodes + g.first + i] = s.labels[i]; });
    lead([&] {
      reinterpret_cast<Outcome*>(p.outcomes)[k * p.max_starts + number] = outcome;
    });
  }

  // The best of graph k's first `made` starts, and whether to make another: starts go
  // on until two have found the best so far.
  struct Standing {
    int best;
    bool open;
  };

  SHARED static Standing standing(const Problem& p, i64 k, int made) {
    const Outcome* all = reinterpret_cast<Outcome*>(p.outcomes) + k * p.max_starts;
    int best = 0;
    bool confirmed = false;
    ROLLED for (int number = 1; number < made; ++number) {
      const double gain = all[number].quality - all[best].quality;
      if (gain > kSame) best = number;
      if (gain >= -kSame) confirmed = gain <= kSame;
    }
    return {best, !confirmed && made < p.starts(p.graph(k))};
  }

  // Keeps the best start, and numbers its blocks with the largest first.
  SHARED static void conclude(const Problem& p, const Room& room, i64 k, int best) {
    const Level g = p.graph(k);
    const Outcome* all = reinterpret_cast<Outcome*>(p.outcomes) + k * p.max_starts;
    const int *found = p.tries + best * p.num_nodes + g.first,
              blocks = all[best].blocks;
    int *size = room.count, *place = room.order, *rank = room.next;
    each(g.n + 1, [&](int i) { place[i] = 0; });
    each(blocks, [&](int b) { size[b] = 0; });
    lead([&] {  // a counting sort
      ROLLED for (int i = 0; i < g.n; ++i)++ size[found[i]];
      ROLLED for (int b = 0; b < blocks; ++b)++ place[size[b] - 1];
      ROLLED for (int i = g.n - 1; i >= 0; --i) place[i] += place[i + 1];
      ROLLED for (int b = 0; b < blocks; ++b) rank[b] = place[size[b]]++;
      double* out = p.summary + 3 * k;
      out[0] = blocks, out[1] = all[best].modularity, out[2] = all[best].margin;
    });
    each(g.n, [&](int i) { p.labels[g.first + i] = rank[found[i]]; });
  }

  // Makes start `number`, one of the first `min_starts`. If `is_last()` then says that
  // all of those are made, it goes on to the end.
  template <class F>
  SHARED static void run(const Problem& p, const Room& room, i64 k, int number,
                         F is_last) {
    for (;;) {
      attempt(p, room, k, number);
      if (number < p.min_starts && !is_last()) return;
      number = number < p.min_starts ? p.min_starts : number + 1;
      const Standing now = standing(p, k, number);
      if (!now.open) return conclude(p, room, k, now.best);
    }
  }
};
