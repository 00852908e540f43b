// The planted partition model's formulas; see _algorithms/scores/evidence.py.
#pragma once

#include "small_graph.h"

// Stirling's series, which needs no more of a library than the logarithm.
SHARED double log_factorial(double n) {
  return n < 2 ? 0 : (n + 0.5) * LOG(n) - n + 0.9189385332046727 + 1 / (12 * n);
}

SHARED double x_log(double x, double y) { return x > 0 ? x * LOG(y) : 0; }

// What the model knows of a whole partition.
struct Model {
  double edges, total;  // of equal edges that would vary as much; and the weight
  double inside = 0, chance = 0;  // shares of the edges inside blocks
  double nodes = 0, blocks = 0;
  int bound;  // on the labels, of which some may have no node

  SHARED Model(double edges, double total, const Room& r, int bound)
      : edges(edges), total(total), bound(bound) {
    ROLLED for (int b = 0; b < bound; ++b) {
      const double share = r.volume[b] / total;
      inside += r.inner[b] / total, chance += share * share;
      nodes += r.count[b], blocks += r.count[b] > 0;
    }
  }

  // Rates are edges over those that chance would give.
  SHARED double pooled() const { return larger(inside / chance, 1e-4); }
  SHARED double between() const {
    return larger((1 - inside) / larger(1 - chance, 1e-9), 1e-4);
  }

  // What a block adds to the evidence, at a given rate between blocks.
  SHARED double worth(i64 inner, i64 volume, i64 size, double rate) const {
    const double own = inner / total * edges, share = volume / total;
    const double expected = edges * rate * share * share;
    return x_log(own, own / expected) - own + expected + log_factorial(size);
  }

  // Whether a block explains less than it costs, beside no structure elsewhere.
  SHARED bool is_noise(i64 inner, i64 volume, i64 size) const {
    return worth(inner, volume, size, 1) < size * (LOG(nodes) - 1) + LOG(edges);
  }

  SHARED double evidence(const Room& r) const {
    if (blocks < 2) return 0;
    double gain = edges * (inside - chance);
    ROLLED for (int b = 0; b < bound; ++b) {
      if (r.count[b]) gain += worth(r.inner[b], r.volume[b], r.count[b], 1);
    }
    gain += x_log(edges * (1 - inside), between());
    const double sizes = log_factorial(nodes - 1) - log_factorial(blocks - 1) -
                         log_factorial(nodes - blocks);
    const double labels = log_factorial(nodes) + sizes - log_factorial(blocks);
    return gain - labels - blocks / 2 * LOG(edges / blocks + 1);
  }

  // What a block less saves in stating the sizes and the rates.
  SHARED double saving() const {
    return LOG((nodes - blocks + 1) / blocks / blocks) + LOG(edges / blocks + 1) / 2;
  }
};
