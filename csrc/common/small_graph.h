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
  int* size;   // the first level's nodes in each node
  int* parts;  // each node's node on the next level

  SHARED i64 entries() const { return rowptr[n] - rowptr[0]; }
  SHARED i64 weight_at(i64 e) const { return weight ? weight[e] : 1; }
};

constexpr int kMaxLevels = 32;

// The arrays for a graph of at most `n` nodes and `entries` entries. Levels lie one
// after another in the arrays of the first two lines.
struct Room {
  i64 *rowptr, *degree, *weight;
  int *col, *size, *parts, *level_start;
  i64 *sum, *volume, *part_volume;  // by label; `sum` is zero between rows
  int *count, *seen;                // by label
  int *labels, *spare, *order, *next;
  i64* slack;  // how much a node may lose before it is visited again

  // At least what the constructor takes; the same as `_solver_words` in ops/cuda.py.
  SHARED static i64 words(i64 n, i64 entries) { return 22 * n + 5 * entries + 64; }

  SHARED Room(i64* words, i64 n, i64 entries) {
    const auto take = [&](i64 size) { return (words += size) - size; };
    const auto ints = [&](i64 size) {
      return reinterpret_cast<int*>(take(size / 2 + 1));
    };
    sum = take(2 * n), volume = take(2 * n), part_volume = take(n);
    count = ints(2 * n), seen = ints(n + 1), level_start = ints(kMaxLevels + 2);
    labels = ints(n), spare = ints(n), order = ints(n + 1), next = ints(n + 1);
    slack = take(n);
    size = ints(4 * n), parts = ints(4 * n), degree = take(4 * n);
    rowptr = take(4 * n + 1), col = ints(3 * entries), weight = take(3 * entries);
  }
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
    int found = num_seen;
    ROLLED for (i64 at = g.rowptr[i], end = g.rowptr[i + 1]; at < end;
                at += Team::size) {
      const i64 e = at + Team::rank();
      const int label = e < end ? label_of(g.col[e] - g.first) : -1;
      const i64 weight = e < end ? g.weight_at(e) & ~(i64(label) >> 63) : 0;
      const i64 before = Team::add(sum + (label & ~(label >> 31)), weight);
      Team::append(seen, found, (before == 0) & (label >= 0), label);
    }
    num_seen = found;
  }

  // Empties the tally. Returns the label of the highest value_of(label, weight).
  template <class F>
  SHARED Choice best_of(unsigned key, F value_of) {
    Team::sync();
    i64 best = no_rank();
    ROLLED for (int k = Team::rank(); k < num_seen; k += Team::size) {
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

  SHARED void relocate(const Level& g, int i, int label) {
    lead([&] {
      volume[labels[i]] -= g.degree[i], count[labels[i]] -= g.size[i];
      volume[label] += g.degree[i], count[label] += g.size[i];
      labels[i] = label;
    });
  }
};
