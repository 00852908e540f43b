// Bringing a small graph's blocks to a wanted count, within the cap on their size.
#pragma once

#include "small_multilevel.h"

template <class Team>
struct Limits {
  Multilevel<Team>& s;
  int wanted;

  SHARED void merge() {
    while (s.blocks > wanted) {
      s.contract_blocks();
      s.merge({wanted, s.cap, 0}, 0);
      if (s.blocks > wanted) dissolve();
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
    s.blocks = s.compact(s.labels, g.n, s.blocks);
  }
};
