// Local moving, coarsening and uncoarsening on one small graph, a node at a time.
#pragma once

#include "small_merge.h"

constexpr int kWindow = 1024;  // nodes are shuffled within runs, which stay in cache
constexpr i64 kNoCap = 1ll << 62;
constexpr int kMaxPasses = 32;
constexpr int kSettled = 128;  // passes end once at most one node in this many moved

template <class Team>
struct Multilevel : Rowwise<Team> {
  using Base = Rowwise<Team>;
  using Base::best_of, Base::compact, Base::each, Base::lead, Base::relocate,
      Base::tally, Base::sum_blocks;
  using Base::slack, Base::count, Base::labels, Base::level_start, Base::next,
      Base::order, Base::seen, Base::spare, Base::sum, Base::volume;

  Level finest;
  Score score;
  i64 total;
  i64 cap;  // on a block's size
  unsigned key;
  int blocks = 0;               // the labels are below this
  int* first_blocks = nullptr;  // gets those of the next moves, before any coarsening
  int first_finer = 1;          // a factor on the resolution of those moves

  SHARED Level level(int depth) const {
    if (depth == 0) return finest;
    const int at = level_start[depth];
    return {level_start[depth + 1] - at,
            0,
            this->rowptr + at,
            this->col,
            this->weight,
            this->degree + at,
            this->size + at,
            this->parts + at};
  }

  // Draws the next key, and an order of visits.
  SHARED void shuffle(int n) {
    key += kGolden;
    lead([&] {
      ROLLED for (int i = 0; i < n; ++i) {
        const int j = i - int(u64(mix(key + i)) * (i % kWindow + 1) >> 32);
        order[i] = i, order[i] = order[j], order[j] = i;
      }
    });
  }

  // By how much node i's own block outscores all its other edges together.
  SHARED double lead_of(const Level& g, const Score score, int i) const {
    const int own = labels[i];
    i64 inside = 0, outside = 0;
    g.for_row(i, Team::rank(), Team::size, [&, labels = labels](Index j, i64 weight) {
      const i64 home = -i64(labels[j] == own);
      inside += weight & home, outside += larger<i64>(weight, 0) & ~home;
    });
    inside = Team::sum(inside), outside = Team::sum(outside);
    return score(inside, g.degree[i], volume[own] - g.degree[i]) - outside;
  }

  // The best other block for node i, and what it gains there. `blocks` stands for a
  // new one, if it `may_found` one.
  SHARED Choice choose(const Level& g, const Score score, int i, bool may_found) {
    const int own = labels[i];
    const i64 size = g.size[i];
    const double d = g.degree[i];
    lead([&] { sum[own] = 1; });  // so that it is not listed
    tally(g, i, AllOf{labels});
    Team::sync();
    const double stay = score(sum[own] - 1, d, volume[own] - g.degree[i]);
    lead([&] { sum[own] = 0; });
    // Only a cap asks for `count`, and only a margin for a division.
    const bool plain = score.margin == 0 && cap == kNoCap;
    const auto gain = [=, volume = volume, count = count, cap = cap](
                          bool plain, int label, i64 weight) {
      const Score rule{score.penalty, plain ? 0 : score.margin};
      const float value = rule(weight, d, volume[label]) - stay;
      const bool may = plain || cap == kNoCap || fits(count[label] + size, cap);
      return float_of(may ? bits_of(value) : bits_of(kNever));
    };
    auto best = Team::size == 1 && plain
                    ? best_of(key, [&](int b, i64 w) { return gain(true, b, w); })
                    : best_of(key, [&](int b, i64 w) { return gain(false, b, w); });
    if (may_found && float(-stay) > best.value) best = {blocks, float(-stay)};
    return best;
  }

  // Tells node i's neighbours how much its move from `old` may have cost them.
  SHARED void nudge(const Level& g, int i, int old) {
    const int now = labels[i];
    g.for_row(i, Team::rank(), Team::size,
              [=, labels = labels, slack = slack](Index j, i64 weight) {
                slack[j] -= weight < 0
                                ? -2 * weight
                                : weight * ((labels[j] == old) + (labels[j] != now));
              });
    Team::sync();
  }

  // Moves nodes until they settle. With `keep`, no block is founded or emptied.
  SHARED void move(const Level g, bool keep = false) {
    sum_blocks(g, blocks);
    shuffle(g.n);
    each(g.n, [&](int i) { slack[i] = -(g.rowptr[i] < g.rowptr[i + 1]); });
    const bool grouped = 4 * blocks < g.n && g.degree == finest.degree;
    const Score rule = score;
    ROLLED for (int pass = 0; pass < kMaxPasses; ++pass) {
      int due = 0, now = 0;
      ROLLED for (int at = 0; at < g.n; at += Team::size) {
        const int i = at + Team::rank() < g.n ? order[at + Team::rank()] : -1;
        Team::append(next, due, i >= 0 && slack[i] < 0, i);
      }
      Team::sync();
      ROLLED for (int k = 0; k < due; ++k) {
        const int i = next[k], old = labels[i];
        if (keep && count[old] == g.size[i]) continue;
        double ahead = grouped && pass == 0 ? lead_of(g, rule, i) : -1;
        if (ahead < 0) {
          const auto best = choose(g, rule, i, !keep && blocks < 2 * g.n);
          ahead = best.value > 0 || best.value == kNever ? 0 : -best.value;
          if (best.value > 0) {
            if (best.label == blocks)
              lead([&] { volume[blocks] = count[blocks] = 0; }), ++blocks;
            relocate(g, i, best.label), nudge(g, i, old), ++now;
          }
        }
        lead([&] { slack[i] = ahead < 1e18 ? ahead : 0; });
      }
      if (now <= g.n / kSettled) break;
    }
    blocks = compact(labels, g.n, blocks);
  }

  // Leiden's step: lone nodes join a neighbour in their block. Returns the parts'
  // count.
  SHARED int subdivide(const Level g) {
    const Score rule = score;
    i64* part_volume = this->inner;
    int* parts = g.parts;
    const int* label_of = labels;
    each(g.n, [&](int i) { parts[i] = i, part_volume[i] = g.degree[i]; });
    ROLLED for (int k = 0; k < g.n; ++k) {
      const int i = order[k], own = labels[i];
      if (part_volume[i] != g.degree[i]) continue;
      tally(g, i, [=](Index j) { return parts[j] | -int(label_of[j] != own); });
      const auto best = best_of(key, [&](int other, i64 weight) {
        return rule(weight, g.degree[i], part_volume[other]);
      });
      if (best.value > 0)
        lead([&] { parts[i] = best.label, part_volume[best.label] += g.degree[i]; });
    }
    return compact(parts, g.n, g.n);
  }

  // Makes level `depth + 1` of the `n` parts of level `depth`.
  SHARED void contract(int depth, int n) {
    const Level g = level(depth);
    const int at = level_start[depth + 1];
    i64 end = depth == 0 ? 0 : this->rowptr[at];
    int* head = order;
    each(n,
         [&](int p) { head[p] = -1, this->degree[at + p] = this->size[at + p] = 0; });
    lead([&] {
      level_start[depth + 2] = at + n, this->rowptr[at] = end;
      ROLLED for (int i = g.n - 1; i >= 0; --i) {
        const int p = g.parts[i];
        next[i] = head[p], head[p] = i;
        this->degree[at + p] += g.degree[i], this->size[at + p] += g.size[i];
      }
    });
    ROLLED for (int p = 0; p < n; ++p) {
      lead([&] { sum[p] = 1; });  // so that it is not listed
      ROLLED for (int i = head[p]; i >= 0; i = next[i]) tally(g, i, AllOf{g.parts});
      lead([&] { sum[p] = 0; });
      each(this->num_seen, [&](int k) {
        this->col[end + k] = seen[k], this->weight[end + k] = sum[seen[k]];
        sum[seen[k]] = 0;
      });
      end += this->num_seen, this->num_seen = 0;
      lead([&] { this->rowptr[at + p + 1] = end; });
    }
  }

  // Takes the labels one level up, to the `n` parts, and returns the new depth. Levels
  // may fill three copies of the finest one; beyond that the new one replaces the last.
  SHARED int add_level(int depth, int n) {
    const Level g = level(depth);
    each(g.n, [&](int i) { spare[g.parts[i]] = labels[i]; });
    swap_labels();
    const int at = level_start[depth + 1];
    if (depth > 0 && (depth >= kMaxLevels || at + n > 4 * finest.n ||
                      this->rowptr[at] + g.entries() > 3 * finest.entries())) {
      const Level below = level(--depth);
      each(below.n, [&](int i) { below.parts[i] = g.parts[below.parts[i]]; });
    }
    contract(depth, n);
    return depth + 1;
  }

  // Moves and contracts until every block is one node. Returns the depth reached.
  SHARED int coarsen(int depth) {
    for (;;) {
      const Level g = level(depth);
      const double penalty = score.penalty;
      score.penalty *= first_finer, move(g);
      score.penalty = penalty, first_finer = 1;
      if (first_blocks) each(g.n, [&](int i) { first_blocks[i] = labels[i]; });
      first_blocks = nullptr;
      if (blocks == g.n) return depth;
      int n = subdivide(g);
      if (10 * i64(n - blocks) > 9 * i64(g.n - blocks)) {  // hardly any progress
        each(g.n, [&](int i) { g.parts[i] = labels[i]; });
        n = blocks;
      }
      depth = add_level(depth, n);
    }
  }

  // The modularity of the blocks that the nodes of a level stand for.
  SHARED double quality_of(const Level& coarse) const {
    i64 between = 0;
    ROLLED for (i64 e = coarse.rowptr[0] + Team::rank(); e < coarse.rowptr[coarse.n];
                e += Team::size) between += coarse.weight_at(e);
    return modularity_of(total - Team::sum(between), coarse.degree, coarse.n, total,
                         score.penalty * total);
  }

  // Takes the labels down to the nodes of `g`, from the level above it.
  SHARED void project(const Level& g) {
    each(g.n, [&](int i) { spare[i] = labels[g.parts[i]]; });
    swap_labels();
  }

  // Coarsens and uncoarsens once, `from` the level that `labels` are of. Returns the
  // modularity on the coarsest level.
  SHARED double cycle(int from = 0) {
    int depth = coarsen(from);
    const double quality = quality_of(level(depth));
    ROLLED for (const int coarsest = depth; depth-- > 0;) {
      const Level g = level(depth);
      project(g);
      if (depth + 1 < coarsest || depth == 0) move(g);
    }
    return quality;
  }

  // Splits the blocks into their connected parts, which never lowers modularity.
  SHARED void separate() {
    const Level g = finest;
    int *waiting = labels, *queue = order;  // a node that is reached gets the label -1
    // A few rows reach all nodes of a dense block, and the others need not be read.
    each(g.n, [&](int i) { count[waiting[i]] = 0; });
    each(g.n, [&](int i) { Team::add(count + waiting[i], 1); });
    blocks = 0;
    ROLLED for (int root = 0; root < g.n; ++root) {
      const int own = waiting[root];
      if (own < 0) continue;
      lead([&] { waiting[root] = -1, queue[0] = root; });
      const int most = count[own];
      int tail = 1;
      ROLLED for (int head = 0; head < tail && tail < most; ++head) {
        const int i = queue[head];
        ROLLED for (i64 at = g.rowptr[i], end = g.rowptr[i + 1]; at < end;
                    at += Team::size) {
          const int j =
              at + Team::rank() < end ? g.col[at + Team::rank()] - g.first : i;
          const int label = waiting[j];
          if (Team::size == 1 || label == own) waiting[j] = label | -int(label == own);
          Team::append(queue, tail, label == own, j);
        }
        Team::sync();
      }
      each(tail, [&](int k) { spare[queue[k]] = blocks; });
      ++blocks;
    }
    swap_labels();
  }

  // Sets `slack` to each node's weight inside its block.
  SHARED void weigh_nodes() {
    const Level& g = finest;
    each(g.n, [&](int i) {
      i64 own = 0;
      g.for_row(i, 0, 1, [&, labels = labels, label = labels[i]](Index j, i64 weight) {
        own += weight & -i64(labels[j] == label);
      });
      slack[i] = own;
    });
  }

  // From those, sets `volume`, `count` and `inner` by block. Returns the modularity.
  SHARED double weigh_blocks() {
    sum_blocks(finest, blocks);
    i64 inside = 0;
    each(blocks, [&](int b) { this->inner[b] = 0; });
    each(finest.n, [&](int i) {
      Team::add(this->inner + labels[i], slack[i]), inside += slack[i];
    });
    return modularity_of(Team::sum(inside), volume, blocks, total, 1);
  }

  SHARED double measure() {
    weigh_nodes();
    return weigh_blocks();
  }

  // Splits the `n` parts of g's nodes by the labels `by`, and returns their count.
  SHARED int intersect(const Level& g, int n, const int* by) {
    int* head = order;
    int* member = spare;  // of the part at hand, by label
    each(n, [&](int p) { head[p] = -1; });
    lead([&] {
      ROLLED for (int i = 0; i < g.n; ++i) {
        next[i] = head[g.parts[i]], head[g.parts[i]] = i;
      }
      ROLLED for (int p = 0; p < n; ++p) {
        ROLLED for (int i = head[p]; i >= 0; i = next[i]) member[by[i]] = i;
        ROLLED for (int i = head[p]; i >= 0; i = next[i]) g.parts[i] = member[by[i]];
      }
    });
    return compact(g.parts, g.n, g.n);
  }

  // Makes level 1 the graph of blocks.
  SHARED void contract_blocks() {
    each(finest.n, [&](int i) { finest.parts[i] = labels[i]; });
    contract(0, blocks);
  }

  // Merges the nodes of level 1, by modularity unless there are `edges`.
  SHARED void merge(Goal goal, double edges) {
    const Level g = level(1);
    const i64 free = g.rowptr[g.n], end = 3 * finest.entries();
    Merger<Team>{*this, g, goal, score.penalty, edges, {}, free, end}.run(total);
    project(finest);
    blocks = compact(labels, finest.n, g.n);
  }

  SHARED void load(const int* from, int bound) {
    each(finest.n, [&](int i) { labels[i] = from[i]; });
    blocks = bound;
  }

  SHARED void store(int* to) const {
    each(finest.n, [&](int i) { to[i] = labels[i]; });
  }

  SHARED void swap_labels() {
    int* old = labels;
    labels = spare, spare = old;
  }
};
