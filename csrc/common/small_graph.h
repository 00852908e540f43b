// The memory in which one team solves one small graph, and what it does with a row.
//
// A team is a lone CPU thread or a warp. Its members all take the same branches and
// hold the same scalars. They share out a row's entries, and the leader writes what
// must be written in order. `ops/reference/solve.py` is the readable version.
#pragma once

#include "moves.h"

// A graph, or a contraction of one.
struct Level {
  int n, first;  // `col` counts nodes from `first`
  const i64* rowptr;
  const int* col;
  const i64* weight;  // null: every edge weighs 1
  i64* degree;
  i64* size;   // the weight of the finest level's nodes in each node
  int* parts;  // each node's node on the next level

  SHARED i64 entries() const { return rowptr[n] - rowptr[0]; }
  SHARED i64 weight_at(i64 e) const { return weight ? weight[e] : 1; }

  // Calls body(neighbour, weight) for every `step`th entry of row i from `offset` on.
  // The fields are copied, or each store in `body` would have them read again.
  template <class F>
  SHARED void for_row(int i, int offset, int step, F body) const {
    const int *at = col + rowptr[i] + offset, *end = col + rowptr[i + 1];
    const i64* w = weight ? weight + rowptr[i] + offset : nullptr;
    const Index base = first;
#ifndef __CUDACC__  // on a GPU, a second copy of the loop would only cost registers
    if (!w) {
      for (; at < end; at += step) body(*at - base, i64(1));
      return;
    }
#endif
    ROLLED for (i64 k = 0, size = end - at; k < size; k += step) {
      body(at[k] - base, w ? w[k] : 1);
    }
  }
};

// A size holds a weight, and above it a count of pins; see `fits` in ops/common.py.
constexpr i64 kPin = 1ll << 40;
SHARED i64 weight_of(i64 size) { return size & (kPin - 1); }
SHARED bool fits(i64 size, i64 cap) {
  return (weight_of(size) <= cap) & (size < 2 * kPin);
}

constexpr int kMaxLevels = 32;

// The arrays for a graph of at most `n` nodes and `entries` entries. Levels lie one
// after another in the arrays of the first two lines.
struct Room {
  i64 *rowptr, *degree, *weight, *size;
  int *col, *parts, *level_start;
  i64 *sum, *volume, *count, *inner;  // by label; `sum` is zero between rows
  int *seen, *labels, *spare, *order, *next;
  i64* slack;        // how much a node may lose before it is visited again
  i64* linked_rows;  // these two are the graph without its isolated nodes
  int* linked_col;
  double* rates;  // as in `LabelScore`
  i64* spans;     // these two are `Merger`'s
  int* link;

  // At least what the constructor takes; the same as `_room` in ops/cuda.py.
  SHARED static i64 words(i64 n, i64 entries) { return 32 * n + 5 * entries + 64; }

  SHARED Room(i64* words, i64 n, i64 entries) {
    const auto take = [&](i64 size) { return (words += size) - size; };
    const auto ints = [&](i64 size) {
      return reinterpret_cast<int*>(take(size / 2 + 1));
    };
    sum = take(2 * n), volume = take(2 * n), count = take(2 * n), inner = take(n);
    seen = ints(n + 1), level_start = ints(kMaxLevels + 2);
    labels = ints(n), spare = ints(n), order = ints(n + 1), next = ints(n + 1);
    slack = take(n), rates = reinterpret_cast<double*>(take(4 * n));
    spans = take(2 * n), link = ints(n);
    size = take(4 * n), parts = ints(4 * n), degree = take(4 * n);
    rowptr = take(4 * n + 1), linked_rows = take(n + 1), linked_col = ints(entries);
    col = ints(3 * entries), weight = take(3 * entries);
  }
};

// For a tally that leaves nothing out. Labels without a sign spare it the test.
struct AllOf {
  const int* labels;
  SHARED unsigned operator()(Index j) const { return labels[j]; }
};

template <class Team>
struct Rowwise : Room {
  int num_seen = 0;

  SHARED Rowwise(const Room& room) : Room(room) {}

  // Calls body(i) for each i below `n`, in any order.
  template <class F>
  SHARED static void each(int n, F body) {
    Team::sync();
    ROLLED for (int i = Team::rank(); i < n; i += Team::size) body(i);
    Team::sync();
  }

  template <class F>
  SHARED static void lead(F body) {
    Team::sync();
    if (Team::rank() == 0) body();
    Team::sync();
  }

  // Adds node i's weights to `sum`, under label_of(neighbour) unless that is negative.
  template <class F>
  SHARED void tally(const Level& g, int i, F label_of) {
    Index found = num_seen;
    int* list = seen;
    i64* sums = sum;
    // What is left out adds 0 at any `other` place: at a single one, each would wait.
    const auto add = [&](Index label, Index other, i64 weight) {
      const Index out = label >> (8 * sizeof label - 1);
      const i64 before =
          Team::add(sums + (label ^ ((label ^ other) & out)), weight & ~out);
      Team::append(list, found, (before == 0) & (label >= 0), label);
    };
    if constexpr (Team::size == 1) {
      g.for_row(i, 0, 1, [&](Index j, i64 weight) { add(label_of(j), j, weight); });
    } else {  // all members must take each step
      ROLLED for (i64 e = g.rowptr[i] + Team::rank(), end = g.rowptr[i + 1];
                  e - Team::rank() < end; e += Team::size) {
        add(e < end ? Index(label_of(g.col[e] - g.first)) : -1, 0,
            e < end ? g.weight_at(e) : 0);
      }
    }
    num_seen = found;
  }

  // Empties the tally. Returns the label of the highest value_of(label, weight).
  template <class F>
  SHARED Choice best_of(unsigned key, F value_of) {
    Team::sync();
    i64 best = no_rank();
    ROLLED for (int k = Team::rank(), n = num_seen; k < n; k += Team::size) {
      const int label = seen[k];
      const i64 rank = rank_of(value_of(label, sum[label]), label, key);
      sum[label] = 0, best = rank > best ? rank : best;
    }
    num_seen = 0;
    Team::sync();
    return choice_of(Team::max(best), key);
  }

  // Numbers the labels below `bound` as they first appear, and returns their count.
  SHARED int compact(int* of, int n, int bound) {
    each(bound, [&](int label) { count[label] = -1; });
    int found = 0;
    lead([&] {
      ROLLED for (int i = 0; i < n; ++i) {
        if (count[of[i]] < 0) count[of[i]] = found++;
        of[i] = count[of[i]];
      }
    });
    return Team::max(found);
  }

  // Sets `volume` and `count` from `labels`.
  SHARED void sum_blocks(const Level& g, int bound) {
    each(bound, [&](int label) { volume[label] = count[label] = 0; });
    lead([&] {
      ROLLED for (int i = 0; i < g.n; ++i) volume[labels[i]] += g.degree[i],
          count[labels[i]] += g.size[i];
    });
  }

  // The weight of node i's row.
  SHARED static i64 row_weight(const Level& g, int i) {
    i64 all = 0;
    ROLLED for (i64 e = g.rowptr[i]; e < g.rowptr[i + 1]; ++e) all += g.weight_at(e);
    return all;
  }

  SHARED void relocate(const Level& g, int i, int label) {
    lead([&] {
      volume[labels[i]] -= g.degree[i], count[labels[i]] -= g.size[i];
      volume[label] += g.degree[i], count[label] += g.size[i];
      labels[i] = label;
    });
  }
};
