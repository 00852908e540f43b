// What `Ops.solve` is given. Every field has eight bytes.
#pragma once

#include "small_graph.h"

// Follows the time that a start takes; the same as `work_of` in ops/common.py.
SHARED i64 work_of(i64 nodes, i64 entries) { return entries + 16 * nodes; }

enum Purpose { kFresh, kRival, kFurther, kLimits, kCoarse };

// As `Task` in ops/common.py.
struct Task {
  double resolution, margin;
  i64 budget, min_starts, max_starts, cycles, key;
  i64 purpose, selection, finer;
  i64 wanted, cap;

  // How many scouts there are, if any. Cores take two, even for a lone start.
  SHARED int scouts() const { return min_starts < 2 ? 2 : min_starts; }

  // The most starts: as many as the budget pays for.
  SHARED int starts(i64 work) const {
    const i64 paid = budget / (work + 1);
    return paid < min_starts ? min_starts : paid < max_starts ? paid : max_starts;
  }
};

// A row of `Solved.summary`.
struct Summary {
  double blocks, modularity, quality, planted, rising;
};

// Of one start.
struct Outcome {
  double quality, modularity, evidence, blocks;
  double least;   // the quality of the labels that it started from
  double rising;  // 1 if its cycles ran out before they stopped gaining
};

// In the order of `problem_of`.
struct Problem {
  const i64* rowptr;
  const int* col;
  const i64 *weight, *degree;
  const i64* size;   // of each node, for the limits; null for 1
  const i64* ptr;    // where each graph's nodes begin; null for one graph
  const int* start;  // labels below the graph's size, counted per graph; may be null
  i64 num_nodes, num_graphs;
  int* labels;
  Summary* summary;
  int* tries;         // [starts or scouts, 2, num_nodes]: last blocks, and first
  Outcome* outcomes;  // [num_graphs, max_starts]

  // Whether scouts come before the starts; see `Task.scouts`.
  SHARED bool is_scouted(const Task& task, i64 work) const {
    const bool fresh = !start && task.purpose == kFresh;
    return fresh && task.budget / (work + 1) <= task.scouts();
  }

  SHARED Level graph(i64 k) const {
    const int first = ptr ? ptr[k] : 0, n = (ptr ? ptr[k + 1] : num_nodes) - first;
    return {n, first, rowptr + first, col, weight, nullptr, nullptr, nullptr};
  }
};
