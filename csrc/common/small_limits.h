// Bringing a small graph's blocks to a wanted count, within the cap on their size.
#pragma once

#include "small_multilevel.h"

template <class Team>
struct Limits {
  Multilevel<Team>& s;
  int wanted;

  // The blocks that merge in a round, on the level where each is a node.
  struct Round {
    Level coarse;
    int waiting;  // the lightest block so far that has no neighbour to join
  };

  // The best block for block i to join: a neighbour if one fits, else the waiting one.
  SHARED auto partner(const Round& r, int i) {
    const int room = s.cap - s.count[i];
    const auto value = [&](int other, i64 weight) {
      const bool fits = other != i && s.count[other] <= room;
      return fits ? float(s.score(weight, s.volume[i], s.volume[other])) : kNever;
    };
    s.tally(r.coarse, i, [&](int j) { return s.labels[j]; });
    auto best = s.best_of(s.key, value);
    if (best.value == kNever) best = {r.waiting, value(r.waiting, 0)};
    return best;
  }

  // One pass that makes the merges worth at least `least`. Returns the best it left.
  SHARED double merge_round(double least) {
    Round r{s.level(1), 0};
    s.sum_blocks(r.coarse, r.coarse.n);
    ROLLED for (int i = 0; i < r.coarse.n; ++i) {
      if (s.volume[i] < s.volume[r.waiting]) r.waiting = i;
    }
    double left = kNever;
    ROLLED for (int i = 0; i < r.coarse.n && s.blocks > wanted; ++i) {
      if (s.count[i] != r.coarse.size[i]) continue;  // another has joined it
      const auto best = partner(r, i);
      if (best.value > kNever && best.value >= least) {
        s.relocate(r.coarse, i, best.label), --s.blocks;
        if (r.waiting == i) r.waiting = best.label;
        continue;
      }
      left = best.value > left ? best.value : left;
      const int w = r.waiting;
      if (s.count[w] != r.coarse.size[w] && s.volume[i] <= s.volume[w]) r.waiting = i;
    }
    return left;
  }

  // Merges in rounds, each of which takes what is nearly as good as the best merge.
  SHARED void merge() {
    const Level& g = s.finest;
    while (s.blocks > wanted) {
      const int before = s.blocks;
      s.each(g.n, [&](int i) { g.parts[i] = s.labels[i]; });
      s.contract(0, before);
      s.each(before, [&](int i) { s.labels[i] = i; });
      double least = -kNever;
      while (s.blocks == before && least > kNever) {
        const double best = merge_round(least);
        least = best * (best > 0 ? 0.5 : 1.5);
      }
      s.each(g.n, [&](int i) { s.spare[i] = s.labels[g.parts[i]]; });
      s.swap_labels();
      if (s.blocks == before) dissolve();
      s.blocks = s.compact(s.labels, g.n, before);
    }
  }

  // When no two blocks fit together: deals the smallest out, node by node.
  SHARED void dissolve() {
    const Level& g = s.finest;
    s.sum_blocks(g, s.blocks);
    int smallest = 0, open = 0;
    ROLLED for (int b = 0; b < s.blocks; ++b) {
      if (s.count[b] < s.count[smallest]) smallest = b;
    }
    const auto has_room = [&](int b) { return b != smallest && s.count[b] < s.cap; };
    ROLLED for (int i = 0; i < g.n; ++i) {
      if (s.labels[i] != smallest) continue;
      s.tally(g, i, [&](int j) { return has_room(s.labels[j]) ? s.labels[j] : -1; });
      const auto near = s.best_of(s.key, [](int, i64 weight) { return weight; });
      while (!has_room(open)) ++open;
      s.relocate(g, i, near.value > 0 ? near.label : open);
    }
  }
};
