// Parts of bounded weight: halving sets of nodes, and Jet's two kinds of round.
#include <functional>

#include "../common/halve.h"
#include "common.h"

namespace {

// Mirrors `Parts` in ops/common.py.
struct Parts {
  int32_t* labels;
  const int64_t* size;
  int64_t* load;
  const int64_t* limit;
  int8_t* state;
  int64_t count;
};
struct Round {  // likewise
  int64_t excess, change;
};
enum State { kInside, kAwake, kResting, kFrozen };

struct Offer {
  int32_t node, to;  // `to` is -1 if no part will do
  int64_t gain, inside;
};

// The nodes that are `asked`. Unless `anywhere`, none is `kInside`, as most nodes are.
template <class F>
std::vector<int32_t> nodes_where(const Csr& g, const Parts& p, bool anywhere, F asked) {
  std::vector<int32_t> nodes;
  for (int64_t at = 0; at < g.num_nodes; at += 8) {
    const int size = std::min<int64_t>(8, g.num_nodes - at);
    uint64_t states = 1;
    if (size == 8 && !anywhere) std::memcpy(&states, p.state + at, 8);
    if (states == 0) continue;
    int32_t found[8], count = 0;
    for (int k = 0; k < size; ++k) found[count] = at + k, count += asked(at + k);
    nodes.insert(nodes.end(), found, found + count);
  }
  return nodes;
}

// A node's weight to its own part and to all others, as an offer with no part yet.
Offer weigh(const Csr& g, const int32_t* labels, int32_t i) {
  const int64_t begin = g.rowptr[i], end = g.rowptr[i + 1];
  const int32_t own = labels[i];
  int64_t inside = 0, all = g.weight ? 0 : end - begin;
  if (g.weight) {
    for (int64_t e = begin; e < end; ++e)
      all += g.weight[e], inside += g.weight[e] & -int64_t(labels[g.col[e]] == own);
  } else {
    for (int64_t e = begin; e < end; ++e) inside += labels[g.col[e]] == own;
  }
  return {i, -1, all - 2 * inside, inside};
}

// The best other part of each node, among those that `is_open`, if the gain is worth it
// to `keep`. Most nodes would not be even if all their other edges led to one part.
template <class Open, class Keep>
std::vector<Offer> offers(const Csr& g, const Parts& p, uint32_t key, int64_t threads,
                          const std::vector<int32_t>& nodes, Open is_open, Keep keep) {
  const int64_t n = nodes.size(), grain = grain_for(n, n * g.row_cost() / 4, threads);
  std::vector<std::vector<Offer>> found(ceil_div(n, grain));
  parallel_for<kAvx2>(n, grain, threads, [&](int64_t lo, int64_t hi, int) {
    std::vector<int64_t> sums(p.count);
    std::vector<int32_t> seen(p.count + 1);
    Tally<int64_t> tally{sums.data(), seen.data()};
    std::vector<Offer> kept;
    kept.reserve(hi - lo);
    for_rows(g, nodes.data() + lo, hi - lo, [&](int32_t i, int32_t) {
      Offer offer = weigh(g, p.labels, i);
      if (!keep(offer)) return;
      if (p.count > 2) {
        for (int64_t e = g.rowptr[i]; e < g.rowptr[i + 1]; ++e)
          tally.add(p.labels[g.col[e]], g.weight ? g.weight[e] : 1);
      } else if (offer.gain + offer.inside) {
        tally.add(1 - p.labels[i], offer.gain + offer.inside);
      }
      int64_t best = no_rank();
      offer.gain = -offer.inside;
      tally.drain([&](int32_t part, int64_t sum) {
        const int64_t rank = rank_of(sum, part, key);
        if (part != p.labels[i] && rank > best && is_open(i, part))
          best = rank, offer.to = part, offer.gain = sum - offer.inside;
      });
      if (keep(offer)) kept.push_back(offer);
    });
    found[lo / grain] = std::move(kept);
  });
  for (size_t k = 1; k < found.size(); ++k)
    found[0].insert(found[0].end(), found[k].begin(), found[k].end());
  return found.empty() ? std::vector<Offer>() : std::move(found[0]);
}

// Made one after another, the moves change the cut as they would together.
Round apply(const Csr& g, const Parts& p, const std::vector<Offer>& moves) {
  int64_t excess = 0, change = 0;
  for (const Offer& m : moves) {
    const int32_t from = p.labels[m.node];
    for (int64_t e = g.rowptr[m.node]; e < g.rowptr[m.node + 1]; ++e) {
      const int32_t j = g.col[e], part = p.labels[j];
      change += (g.weight ? g.weight[e] : 1) * ((part == from) - (part == m.to));
      p.state[j] += p.state[j] == kInside;
    }
    p.load[from] -= p.size[m.node], p.load[m.to] += p.size[m.node];
    p.labels[m.node] = m.to, p.state[m.node] = kResting;
  }
  for (int64_t r = 0; r < p.count; ++r)
    excess += std::max<int64_t>(p.load[r] - p.limit[r], 0);
  return {excess, change};
}

}  // namespace

API halve(const Halving* h, int64_t threads) {
  const int64_t jobs = h->num_sets * h->tries;
  return guarded([&] {
    parallel_for<kAvx2>(jobs, grain_for(jobs, 16 * h->tries * h->num_nodes, threads),
                        threads, [&](int64_t lo, int64_t hi, int) {
                          for (; lo < hi; ++lo) Halver<Alone>::run(*h, lo);
                        });
    return 0;
  });
}

// `slot` holds -1 for every node, and is left so.
API jet(const Csr* graph, const Parts* parts, double temperature, int64_t key,
        int32_t* slot, Round* out, int64_t threads) {
  const Csr& g = *graph;
  const Parts& p = *parts;
  return guarded([&] {
    const auto awake = nodes_where(g, p, false, [&](int32_t i) {
      const int8_t was = p.state[i];
      return p.state[i] -= was == kResting, was == kAwake;
    });
    const auto made = offers(
        g, p, key, threads, awake, [](int, int) { return true; },
        [&](const Offer& o) {
          const bool at_border = o.gain + o.inside > 0;
          p.state[o.node] = at_border ? kAwake : kInside;
          return at_border && -o.gain <= temperature * o.inside;
        });
    const int64_t n = made.size();
    std::vector<uint8_t> holds(n);
    std::vector<Offer> moves;
    moves.reserve(n);
    for (int64_t k = 0; k < n; ++k) slot[made[k].node] = k;
    parallel_for<kAvx2>(
        n, grain_for(n, n * g.row_cost() / 4, threads), threads,
        [&](int64_t lo, int64_t hi, int) {
          for (int64_t k = lo; k < hi; ++k) {
            const Offer& o = made[k];
            int64_t gain = 0;
            for (int64_t e = g.rowptr[o.node]; e < g.rowptr[o.node + 1]; ++e) {
              const int32_t j = g.col[e], s = slot[j];
              const bool first = s >= 0 && (made[s].gain > o.gain ||
                                            (made[s].gain == o.gain && s < k));
              const int32_t part = first ? made[s].to : p.labels[j];
              gain += (g.weight ? g.weight[e] : 1) *
                      ((part == o.to) - (part == p.labels[o.node]));
            }
            holds[k] = gain >= 0;
          }
        });
    for (int64_t k = 0; k < n; ++k) {
      slot[made[k].node] = -1;
      if (holds[k]) moves.push_back(made[k]);
    }
    *out = apply(g, p, moves);
    return int64_t(moves.size());
  });
}

API rebalance(const Csr* graph, const Parts* parts, int64_t anywhere, int64_t key,
              Round* out, int64_t threads) {
  const Parts& p = *parts;
  return guarded([&] {
    std::vector<int64_t> room(p.count), ends(p.count);
    for (int64_t r = 0, sum = 0; r < p.count; ++r)
      room[r] = p.limit[r] - p.load[r], ends[r] = sum += std::max<int64_t>(room[r], 0);
    const auto spare = nodes_where(*graph, p, anywhere, [&](int32_t i) {
      return (anywhere | (p.state[i] != kInside)) & (p.state[i] != kFrozen) &
             (room[p.labels[i]] < 0) & (p.size[i] != 0);
    });
    const auto made = offers(
        *graph, p, key, threads, spare,
        [&](int32_t i, int32_t part) { return room[part] >= p.size[i]; },
        [](const Offer&) { return true; });
    // Few of the offers are needed, so they come off a heap.
    std::vector<int64_t> order(made.size());
    for (size_t k = 0; k < made.size(); ++k) {
      const float loss = double(-made[k].gain) / p.size[made[k].node];
      order[k] = int64_t(ordered(bits_of(loss))) * (1ll << 32) + k;
    }
    std::make_heap(order.begin(), order.end(), std::greater<>());
    std::vector<Offer> moves;
    std::vector<int64_t> given(p.count), taken(p.count);
    int64_t homeless = 0;
    int64_t overfull =
        std::count_if(room.begin(), room.end(), [](int64_t v) { return v < 0; });
    for (; overfull && !order.empty(); order.pop_back()) {
      std::pop_heap(order.begin(), order.end(), std::greater<>());
      Offer o = made[uint32_t(order.back())];
      const int64_t from = p.labels[o.node], size = p.size[o.node];
      if (given[from] >= -room[from]) continue;
      overfull -= (given[from] += size) >= -room[from];
      if (o.to < 0) {
        const auto at = std::lower_bound(ends.begin(), ends.end(), homeless += size);
        o.to = std::min<int64_t>(at - ends.begin(), p.count - 1);
      }
      if ((taken[o.to] += size) <= room[o.to]) moves.push_back(o);
    }
    *out = apply(*graph, p, moves);
    return int64_t(moves.size());
  });
}
