// Bringing a small graph's blocks to a wanted count, within the cap on their size.
#pragma once

#include "small_multilevel.h"

template <class Team>
struct Limits {
  Multilevel<Team>& s;
  int wanted;

  // Sets apart the nodes that lose least by it, a quarter of those that are missing:
  // each makes its neighbours cheaper. See `losses_alone` in scores/modularity.py.
  SHARED void peel() {
    const Level& g = s.finest;
    s.measure();
    const auto loss_of = [&](int i) {
      const i64 d = g.degree[i];
      return d ? s.score(s.slack[i], d, s.volume[s.labels[i]] - d) : 0;
    };
    double* whole = s.rates;
    s.each(s.blocks, [&](int b) { whole[b] = 0; });
    s.lead(
        [&] { ROLLED for (int i = 0; i < g.n; ++i) whole[s.labels[i]] += loss_of(i); });
    i64* rank = s.slack;
    s.each(g.n, [&](int i) {
      const i64 others = s.count[s.labels[i]] - g.size[i];
      double loss = loss_of(i);
      if (others && others <= wanted - s.blocks)
        loss = smaller(loss, whole[s.labels[i]] / (2 * others));
      rank[i] = others ? i64(bits_of(larger<float>(loss, 0))) << 31 | i : kNoCap;
    });
    i64 bound = 0;  // the highest with too few ranks below it, found bit by bit
    ROLLED for (i64 bit = 1ll << 61; bit; bit /= 2) {
      i64 below = 0;
      s.each(g.n, [&](int i) { below += rank[i] < bound + bit; });
      if (Team::sum(below) < (wanted - s.blocks + 3) / 4) bound += bit;
    }
    s.each(g.n, [&](int i) {
      if (rank[i] <= bound) s.labels[i] = g.n + i;
    });
    s.separate();
  }

  SHARED void merge() {
    while (s.blocks > wanted) {
      s.contract_blocks();
      s.merge({wanted, s.cap, 0, 0}, 0);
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
    const auto has_room = [&](int b) {
      return b != smallest && fits(s.count[b] + 1, s.cap);
    };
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
