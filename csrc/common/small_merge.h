// Greedy agglomeration of blocks, by modularity or by evidence; see `Ops.merge`.
#pragma once

#include "small_model.h"

// A round makes the merges within this share of the best. Less is nearer to one merge
// at a time, and takes more rounds.
constexpr float kNearBest = 0.1f;
// A round looks at all blocks. If it merged under one in so many, the next takes twice
// the share, while that stays below 1. Toward a count, each merge must be the best.
constexpr int kSlow = 256;
// Blocks that are tied this many times more loosely than either is inside do not merge
// by evidence. More joins the pieces of a sparse block, but tiny weak blocks too.
constexpr double kLoose = 16;
constexpr float kUnknown = -kNever;

// When to stop, and which merges are allowed. 0 stands for no limit.
struct Goal {
  i64 wanted;      // merges at a loss, down to this count
  i64 cap;         // on a block's size
  i64 floor;       // merges only the blocks below this size, at a loss too
  i64 by_density;  // ranks by the squared weight over both volumes and both sizes
};

// Where merges are recorded, by the block that joined another. All null, or none.
struct Dendrogram {
  i64* joins;  // [n, 4]: its place in the order of leaves, both sizes, and the step
  double* gains;
};

// The nodes of `g` are the blocks at the start. `labels` gets each one's survivor.
template <class Team>
struct Merger {
  Rowwise<Team>& s;
  Level g;
  Goal goal;
  double penalty;  // modularity's, unless there are `edges` for the evidence
  double edges;
  Dendrogram log;
  i64 free, end;              // the unused entries of the room
  int blocks = 0, alive = 0;  // `order` lists so many blocks, some of them merged since
  bool linking = false;       // see `mend_noise`

  struct Evidence {
    Model model;
    double rate, saving;
  };

  // A bound on each block's best gain, if it is not `kUnknown`.
  SHARED float* best() const { return reinterpret_cast<float*>(s.slack); }

  SHARED float gain(const Evidence& e, int a, int b, i64 weight) const {
    const i64 size = s.count[a] + s.count[b];
    if (goal.cap && !fits(size, goal.cap)) return kNever;
    if (goal.floor && weight_of(s.count[a]) >= goal.floor &&
        weight_of(s.count[b]) >= goal.floor)
      return kNever;
    const double u = s.volume[a], v = s.volume[b];
    if (goal.by_density)
      return weight / u * (weight / v) * 0x1p60 / (double(s.count[a]) * s.count[b]);
    if (edges == 0) return larger<double>(weight - u * v * penalty, kNever / 2);
    if (linking) {  // less one edge, which tells nothing
      const double total = e.model.total, ties = weight - total / (2 * edges);
      return s.rates[a] && s.rates[b] ? ties / u * (total / v) : kNever;
    }
    const double tie = kLoose * weight;
    if (tie * u < s.inner[a] * v && tie * v < s.inner[b] * u) return kNever;
    const i64 inner = s.inner[a] + s.inner[b] + 2 * weight;
    return e.model.worth(inner, s.volume[a] + s.volume[b], size, e.rate) - s.rates[a] -
           s.rates[b] + e.saving;
  }

  // Whether only lighter blocks can merge with b. They will choose it, so it need not
  // look at its many ties.
  SHARED bool is_passive(int b) const {
    const i64 weight = weight_of(s.count[b]);
    return (goal.cap && 2 * weight > goal.cap) || (goal.floor && weight >= goal.floor);
  }

  // Tallies block a's ties, from the rows that `link` chains together. Once a single
  // row can halve their length it replaces them, or a growing block would be read in
  // full in every round. That row is kept in the room, at `spans`.
  SHARED void tally_ties(int a) {
    const Level kept{0, 0, s.spans, s.col, s.weight, nullptr, nullptr, nullptr};
    i64 read = 0;
    ROLLED for (int i = a; i >= 0; i = s.link[i]) {
      const bool is_kept = s.spans[2 * i] >= 0;
      const Level& from = is_kept ? kept : g;
      const int row = i << is_kept;
      s.tally(from, row, [&](int j) { return s.labels[j] | -int(s.labels[j] == a); });
      read += from.rowptr[row + 1] - from.rowptr[row] + 1;
    }
    if (2 * s.num_seen >= read || free + s.num_seen > end) return;
    s.each(s.num_seen, [&](int k) {
      s.col[free + k] = s.seen[k], s.weight[free + k] = s.sum[s.seen[k]];
    });
    s.lead([&] {
      s.spans[2 * a] = free, s.spans[2 * a + 1] = free + s.num_seen, s.link[a] = -1;
    });
    free += s.num_seen;
  }

  // Block a's best neighbour. Its other neighbours learn what they could gain.
  SHARED Choice partner(const Evidence& e, int a, i64& weight) {
    tally_ties(a);
    i64* ties = s.volume + g.n;
    const Choice found = s.best_of(0, [&](int b, i64 tie) {
      const float value = gain(e, a, b, ties[b] = tie);
      if (!is_passive(b)) best()[b] = larger(best()[b], value);
      return value;
    });
    weight = found.value > kNever ? ties[found.label] : 0;
    return found;
  }

  SHARED void appraise(const Evidence& e, int b) const {
    // Below a floor, its neighbours will merge whatever they gain, so need no news.
    best()[b] = goal.floor && is_passive(b) ? kNever : kUnknown;
    if (edges && !linking)
      s.rates[b] = e.model.worth(s.inner[b], s.volume[b], s.count[b], e.rate);
  }

  // Moves a block's sums to another.
  SHARED void absorb(int stays, int goes) const {
    s.volume[stays] += s.volume[goes], s.count[stays] += s.count[goes];
    s.inner[stays] += s.inner[goes];
    s.volume[goes] = s.count[goes] = s.inner[goes] = 0;
  }

  // The lighter block joins the other, so that no node is relabelled often.
  SHARED void join(const Evidence& e, int a, int b, i64 weight, float value) {
    s.lead([&] {
      const bool swap = s.volume[a] != s.volume[b] ? s.volume[a] < s.volume[b]
                                                   : s.count[a] < s.count[b];
      const int stays = swap ? b : a, goes = swap ? a : b;
      if (log.joins) {
        i64* record = log.joins + 4 * goes;
        record[1] = s.count[stays], record[2] = s.count[goes], record[3] = g.n - blocks;
        log.gains[goes] = value;
      }
      ROLLED for (int i = goes; i >= 0; i = s.next[i]) s.labels[i] = stays;
      s.next[s.spare[stays]] = goes, s.spare[stays] = s.spare[goes];  // the last member
      int last = goes;
      ROLLED while (s.link[last] >= 0) last = s.link[last];
      s.link[last] = s.link[stays], s.link[stays] = goes;
      absorb(stays, goes), s.inner[stays] += 2 * weight;
      appraise(e, stays);
    });
    --blocks;
  }

  // Whether a is the better one to join a block that it has no edge to.
  SHARED bool is_lighter(int a, int b) const {
    const auto bulky = [&](int k) { return goal.cap && 2 * s.count[k] > goal.cap; };
    if (bulky(a) || bulky(b)) return s.count[a] < s.count[b];
    return s.volume[a] < s.volume[b];
  }

  // Drops the merged blocks from `order`, and finds the two lightest.
  SHARED void survey(int& first, int& second) {
    int kept = 0;
    first = second = -1;
    ROLLED for (int k = 0; k < alive; ++k) {
      const int b = s.order[k];
      if (s.labels[b] != b) continue;
      if (first < 0 || is_lighter(b, first)) {
        second = first, first = b;
      } else if (second < 0 || is_lighter(b, second)) {
        second = b;
      }
    }
    s.lead([&] {
      ROLLED for (int k = 0; k < alive; ++k) {
        if (s.labels[s.order[k]] == s.order[k]) s.order[kept++] = s.order[k];
      }
    });
    alive = blocks;
  }

  // Pairs up the blocks that are light enough to lose little without an edge.
  SHARED void pair_up(const Evidence& e, float least) {
    ROLLED for (int k = 0, waiting = -1; k < alive && blocks > goal.wanted; ++k) {
      const int b = s.order[k];
      if (s.labels[b] != b || gain(e, b, b, 0) < larger(least, best()[b])) continue;
      if (waiting >= 0) join(e, waiting, b, 0, gain(e, waiting, b, 0));
      waiting = waiting < 0 ? b : -1;
    }
  }

  // Has the blocks choose whose bound is from `low` to `high`, and makes the merges
  // that are worth `least`.
  SHARED void visit(const Evidence& e, float low, float high, float least) {
    ROLLED for (int k = 0; k < alive && blocks > goal.wanted; ++k) {
      const int b = s.order[k];
      if (s.labels[b] != b || best()[b] < low || best()[b] > high) continue;
      i64 weight;
      const Choice other = partner(e, b, weight);
      s.lead([&] { best()[b] = other.value; });
      if (other.value >= least) join(e, b, other.label, weight, other.value);
    }
  }

  // Makes each node a block.
  SHARED Evidence begin(double total) {
    s.each(g.n, [&](int i) {
      s.labels[i] = s.order[i] = s.spare[i] = i;
      s.spans[2 * i] = s.link[i] = s.next[i] = -1;
      s.volume[i] = g.degree[i], s.count[i] = g.size[i];
      s.inner[i] = edges ? g.degree[i] - s.row_weight(g, i) : 0;
    });
    const Model model(edges, total, s, blocks = alive = g.n);
    const Evidence e{model, model.between(), edges ? model.saving() : 0};
    s.each(g.n, [&](int i) {
      if (linking) s.rates[i] = model.is_noise(s.inner[i], s.volume[i], s.count[i]);
      appraise(e, i);
    });
    s.each(g.n, [&](int i) {  // no row has a tie twice yet, so none needs a tally
      float top = kNever;
      if (!is_passive(i))
        g.for_row(i, 0, 1,
                  [&](int j, i64 tie) { top = larger(top, gain(e, i, j, tie)); });
      best()[i] = top;
    });
    return e;
  }

  // Makes the merges that are `near` the best. Says whether there may be more.
  SHARED bool round(const Evidence& e, float& near) {
    if (blocks <= larger<i64>(goal.wanted, 1)) return false;
    int first, second;
    survey(first, second);
    visit(e, kUnknown, kUnknown, kUnknown);
    const float apart = goal.wanted ? gain(e, first, second, 0) : kNever;
    float top = apart;
    ROLLED for (int k = Team::rank(); k < alive; k += Team::size) {
      top = larger(top, best()[s.order[k]]);
    }
    top = Team::max(top);
    if (top <= (goal.wanted || goal.floor ? kNever : 0)) return false;
    const float least = top - near * absolute(top);
    if (apart == top) join(e, first, second, 0, apart), pair_up(e, least);
    visit(e, least, kUnknown / 2, least);
    const bool slow = !goal.wanted && alive - blocks < alive / kSlow;
    near = !slow ? kNearBest : 2 * near < 1 ? 2 * near : near;
    return true;
  }

  // Marks the blocks without evidence in `best`. Says if they hold most of the volume.
  SHARED bool mark_noise(const Model& model) const {
    i64 noise = 0;
    s.each(g.n, [&](int b) {
      best()[b] = s.count[b] && model.is_noise(s.inner[b], s.volume[b], s.count[b]);
      if (best()[b]) noise += s.volume[b];
    });
    return 2. * Team::sum(noise) >= model.total;
  }

  // Makes one block of the marked ones, as far as `Model` and `labels` tell.
  SHARED void pool_noise() {
    int first = 0;
    ROLLED while (!best()[first])++ first;
    i64 ties = 0;
    s.each(g.n, [&](int i) {
      const int a = s.labels[i];
      if (best()[a])
        g.for_row(i, 0, 1, [&](int j, i64 tie) {
          if (s.labels[j] != a && best()[s.labels[j]]) ties += tie;
        });
    });
    ties = Team::sum(ties);
    s.lead([&] {
      s.inner[first] += ties;
      ROLLED for (int b = first + 1; b < g.n; ++b) {
        if (best()[b]) absorb(first, b);
      }
    });
    s.each(g.n,
           [&](int i) { s.labels[i] = best()[s.labels[i]] ? first : s.labels[i]; });
  }

  // Whether the nodes of `g` are so few that chance would give any two an edge.
  SHARED bool has_dense_ties() const {
    i64 tied = 0;
    s.each(g.n, [&](int i) { tied += g.rowptr[i] < g.rowptr[i + 1]; });
    tied = Team::sum(tied);
    return tied * tied <= 2 * edges;
  }

  // Moves cut a large or sparse block into pieces of noise. No two of them gain by
  // merging, though all do; or any two do, even across blocks. So this pools the noise,
  // and then links it anew by the density of its ties. The most evidence counts.
  SHARED void mend_noise(double total) {
    const Model greedy(edges, total, s, g.n);
    if (!mark_noise(greedy)) return;
    int* kept = reinterpret_cast<int*>(s.rates + g.n);
    double most = larger(greedy.evidence(s), 0.);
    const auto keep = [&] { s.each(g.n, [&](int i) { kept[i] = s.labels[i]; }); };
    const auto offer = [&] {
      const double now = Model(edges, total, s, g.n).evidence(s);
      if (now > most + 1e-6) most = now, keep();
    };
    keep(), pool_noise(), offer();
    if ((linking = has_dense_ties())) {
      const Evidence e = begin(total);
      ROLLED for (float near = kNearBest; round(e, near);) offer();
    }
    s.each(g.n, [&](int i) { s.labels[i] = kept[i]; });
  }

  SHARED void run(double total) {
    const Evidence e = begin(total);
    ROLLED for (float near = kNearBest; round(e, near);) continue;
    if (edges) mend_noise(total);
  }
};

// A call of `Ops.merge`. Every field has eight bytes, in the order of `merging_of`.
struct Merging {
  const i64* rowptr;
  const int* col;
  const i64* weight;
  i64 *degree, *size;
  const i64* ptr;  // where each graph's nodes begin; null for one graph
  i64 num_nodes, num_graphs;
  double resolution, edges;
  Goal goal;
  int* labels;
  Dendrogram log;

  SHARED Level graph(i64 k) const {
    const int first = ptr ? ptr[k] : 0, n = (ptr ? ptr[k + 1] : num_nodes) - first;
    return {n,      first,          rowptr + first, col,
            weight, degree + first, size + first,   nullptr};
  }

  // The entries that graph k's `Room` is made for, and those of the graphs before it.
  // More would only save time.
  SHARED i64 entries_before(i64 k) const {
    return rowptr[ptr ? ptr[k] : k * num_nodes] / 4;
  }
  SHARED i64 entries(i64 k) const { return entries_before(k + 1) - entries_before(k); }

  template <class Team>
  SHARED void run(const Room& room, i64 k) const {
    const Level g = graph(k);
    Rowwise<Team> s(room);
    i64 total = 0;
    s.each(g.n, [&](int i) { total += g.degree[i], s.sum[i] = 0; });
    total = larger<i64>(Team::sum(total), 1);
    Dendrogram own{};
    if (!edges) own = {log.joins + 4 * g.first, log.gains + g.first};
    Merger<Team>{s, g, goal, resolution / total, edges, own, 0, 3 * entries(k)}.run(
        total);
    s.each(g.n, [&](int i) { labels[g.first + i] = g.first + s.labels[i]; });
    if (edges) return;
    s.lead([&] {
      i64 place = 0;
      ROLLED for (int root = 0; root < g.n; ++root) {
        if (s.labels[root] != root) continue;
        ROLLED for (int i = root; i >= 0; i = s.next[i]) own.joins[4 * i] = place,
                                                                       place +=
                                                                       g.size[i];
      }
    });
  }
};
