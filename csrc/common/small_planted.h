// Model selection on a small graph; _algorithms/planted does the same for a large one.
#pragma once

#include "small_multilevel.h"

// These are explained in ops/model.py.
constexpr double kMinPairs = 10, kScatter = 1.5, kMisfit = 0.015, kPrice = 2;
constexpr double kNotable = 0.002, kSettledShare = 0.003;
constexpr double kDoubt = 2e-4, kWeak = 0.04;
constexpr int kMinCut = 256, kMaxFiner = 4, kMaxTurns = 3, kMaxSweeps = 6;

enum Spread { kUneven, kEven, kTooFew };  // of the edges between pairs of blocks
enum Selection { kNoSelection, kIfPlanted, kByEvidence };

// The count of equal edges that would vary as much as the graph's do.
template <class Team>
SHARED double effective_edges(const Level& g) {
  if (!g.weight || g.entries() == 0) return g.entries() / 2.;
  const i64 begin = g.rowptr[0] + Team::rank(), end = g.rowptr[g.n];
  i64 bits = 0, sum = 0, squares = 0;
  ROLLED for (i64 e = begin; e < end; e += Team::size) bits |= g.weight[e] - 1;
  int shift = 0;
  ROLLED for (bits = Team::max(bits); bits >> shift >= 1 << 15;)++ shift;
  ROLLED for (i64 e = begin; e < end; e += Team::size) {
    const unsigned digits = u64(g.weight[e]) >> shift;
    sum += digits, squares += u64(digits) * digits;
  }
  const double all = Team::sum(sum);
  return all * all / Team::sum(squares) / 2;
}

// Each ordered pair of different blocks gets the product of their shares, over `all`.
struct PairShares {
  double all, squares;  // the sum of those products; and of the pairs' squared shares

  SHARED PairShares(const double* share, int n) {
    double two = 0, four = 0;
    ROLLED for (int b = 0; b < n; ++b) {
      const double square = share[b] * share[b];
      two += square, four += square * square;
    }
    all = 1 - two, squares = (two * two - four) / (all * all);
  }
};

struct Scores {
  double evidence, modularity;
};

struct Scatter {
  double times, chance;  // the variance seen over that of chance; and the latter
};

template <class Team>
struct Planted {
  Multilevel<Team>& s;
  double edges;
  double unmoved = 0;  // the evidence before the last `fit` moved any node
  int moves = 0;       // so far

  SHARED Model model() const { return {edges, double(s.total), s, s.blocks}; }

  // A `sweep` keeps the nodes' weights inside their blocks up to date.
  SHARED Scores scores(bool swept = false) {
    if (!swept) s.weigh_nodes();
    const double modularity = s.weigh_blocks();
    return {model().evidence(s), modularity};
  }

  // How many times as much as by chance the nodes' weights inside their blocks vary.
  // Hubs count for more, unless it is `per_node`. See _algorithms/scores/goodness.py.
  SHARED Scatter scatter(bool per_node) {
    const Level& g = s.finest;
    const double unit = s.total / (2 * edges);
    s.measure();
    double seen = 0, chance = 0;
    ROLLED for (int i = 0; i < g.n; ++i) {
      const double share = double(s.inner[s.labels[i]]) / s.volume[s.labels[i]];
      const double mean = share * g.degree[i], off = s.slack[i] - mean;
      const double by = per_node ? g.degree[i] : 1;
      seen += off * off / by, chance += mean * (1 - share) * unit / by;
    }
    return {seen / chance, chance};
  }

  // Whether they vary as chance would have it; see `nodes_fit` there.
  SHARED bool nodes_fit() {
    const Scatter found = scatter(false);
    const double unit = s.total / (2 * edges), room = kScatter - found.times;
    // The room must exceed three standard errors, of sqrt(2 / n) each.
    return smaller(s.finest.n, kMinCut) * unit * unit <= found.chance && room > 0 &&
           room * room * s.finest.n > 18;
  }

  // Whether the blocks last measured keep their evidence if an edge counts 1 / times.
  SHARED bool outlasts(double times) const {
    return Model(edges / times, s.total, s, s.blocks).evidence(s) > 0;
  }

  SHARED bool outlasts_scatter() {
    return outlasts(larger(scatter(true).times / kScatter, 1.));
  }

  SHARED bool is_evident(double evidence, double blocks) const {
    return evidence > kPrice * blocks * LOG(edges);
  }

  // Divides the values by their sum, and returns that.
  SHARED double to_shares(double* values, int n) {
    double sum = 0;
    ROLLED for (int b = 0; b < n; ++b) sum += values[b];
    s.each(n, [&](int b) { values[b] /= sum; });
    return sum;
  }

  // Whether the edges between the nodes of `g` are spread as chance would spread them;
  // see `_spread_sums` there.
  SHARED Spread spread(const Level& g) {
    double* pull = s.rates;
    s.each(g.n, [&](int b) { pull[b] = s.row_weight(g, b); });
    const double between = to_shares(pull, g.n);
    if (between == 0) return kUneven;
    if (2 * PairShares(pull, g.n).squares * kMinPairs > 1) return kTooFew;
    s.each(g.n,
           [&](int b) { pull[b] *= (1 - pull[b]) / larger(1 - 2 * pull[b], 1e-6); });
    to_shares(pull, g.n);
    const PairShares pairs(pull, g.n);
    i64 sum = 0;  // in fixed point, so that the order of a row does not matter
    s.each(g.n, [&](int b) {
      ROLLED for (i64 e = g.rowptr[b]; e < g.rowptr[b + 1]; ++e) {
        const double seen = g.weight[e] / between;
        const double chance = pull[b] * pull[g.col[e]] / pairs.all;
        sum += i64(seen * (seen - 2 * chance) * 0x1p60);
      }
    });
    const double size = pairs.squares, noise = s.total / (2 * edges * between);
    const double excess =
        (Team::sum(sum) * 0x1p-60 + size - kMisfit * size) / noise - 1 - kMisfit;
    return excess < 0 || excess * excess < 4 * size ? kEven : kUneven;
  }

  // Likewise of the blocks, which it makes level 1.
  SHARED bool is_uneven() {
    s.contract_blocks();
    return spread(s.level(1)) == kUneven;
  }

  // See `_pays` in _algorithms/planted/selection.py.
  SHARED bool pays(Scores given, Scores now) {
    const double lost = 1 - now.modularity / given.modularity;
    const bool gains = now.evidence > given.evidence * (1 + lost);
    if (!is_evident(now.evidence, s.blocks)) return false;
    if (gains && !is_uneven()) return true;
    return nodes_fit() && (model().inside > 0.5 || outlasts(kScatter));
  }

  // Modularity cuts a large block into pieces of noise, which hide the model's fit. So
  // this merges the blocks, and tests them then. Thin evidence is worth a fit only if
  // the merges have brought most of it.
  SHARED bool fits_merged(double given) {
    s.contract_blocks(), s.merge({}, edges);
    const double now = scores().evidence;
    return (is_evident(now, s.blocks) || now > larger(2 * given, 0.)) && !is_uneven();
  }

  // See `_degree_shape` in _algorithms/planted/fit.py.
  SHARED double degree_shape() const {
    const Level& g = s.finest;
    const double scale = 0x1p30 / s.total;
    i64 squares = 0;
    s.each(g.n, [&](int i) {
      const double share = g.degree[i] * scale;
      squares += i64(share * share);
    });
    const double spread = Team::sum(squares) * 0x1p-60 * g.n - 1;
    return 1 / (larger(spread, 0.) + g.n / (2 * edges));
  }

  // For `LabelScore`; see `_rates` there.
  SHARED void fit_rates() {
    const Model m = model();
    const double between = m.between(), scale = 2 * edges / m.total;
    const double shape = degree_shape(), usual = m.total / m.nodes;
    s.each(s.blocks, [&](int b) {
      const double share = s.volume[b] / m.total, own = s.inner[b] / m.total * edges;
      const double rate =
          larger((own + 1) / (edges * share * share + 1 / m.pooled()), 1.01 * between);
      const double mean = (s.volume[b] + usual) / (s.count[b] + 1);
      double* row = s.rates + 4 * b;
      row[0] = LOG(rate / between) * scale;
      row[1] = (rate - between) * scale / m.total;
      row[2] = shape / mean;
      row[3] = LOG(double(s.count[b])) - shape * LOG(mean / usual);
    });
  }

  // Moves node i, and its edges' weights with it.
  SHARED void reassign(int i, int label) {
    const int old = s.labels[i];
    i64 inside = 0;
    s.finest.for_row(i, Team::rank(), Team::size, [&](Index j, i64 weight) {
      const i64 won = weight * (s.labels[j] == label);
      s.slack[j] += won - weight * (s.labels[j] == old), inside += won;
    });
    inside = Team::sum(inside);
    s.lead([&] { s.slack[i] = inside; });
    s.relocate(s.finest, i, label);
  }

  // Moves the nodes that have under two thirds of their weight in their block.
  SHARED int sweep() {
    const Level& g = s.finest;
    const LabelScore score{{}, s.rates};
    fit_rates();
    int moved = 0;
    ROLLED for (int i = 0; i < g.n; ++i) {
      if (3 * s.slack[i] > 2 * g.degree[i]) continue;
      const int own = s.labels[i];
      s.tally(g, i, AllOf{s.labels});
      Team::sync();
      const double stay =
          score(s.sum[own], g.degree[i], s.volume[own] - g.degree[i], own);
      const Choice best = s.best_of(s.key, [&](int label, i64 weight) {
        const float gain = score(weight, g.degree[i], s.volume[label], label) - stay;
        return label == own ? kNever : gain;
      });
      if (best.value > 0) reassign(i, best.label), ++moved;
    }
    if (moved) s.blocks = s.compact(s.labels, g.n, s.blocks);
    return moved;
  }

  // See `Mixing.weak` in _algorithms/scores/mixing.py.
  SHARED bool has_weak() const {
    const Model m = model();
    const double nats = LOG(s.blocks / kDoubt);
    ROLLED for (int b = 0; b < s.blocks; ++b) {
      const double share = s.volume[b] / m.total;
      const double outside = 1 - double(s.inner[b]) / s.volume[b];
      const double by_size = outside / larger(1 - share, 1e-9) - m.between();
      const double excess = larger(outside - (1 - m.inside), by_size);
      const bool weak = excess > kWeak && excess * excess * 2 * edges * share > nats;
      if (weak || 2 * share >= 1) return true;
    }
    return false;
  }

  // Large sparse blocks leave cores of a node or two, which are slow to merge. So on
  // level 1 they join within the `best` blocks, until the evidence would pay for them.
  SHARED void gather_cores(const int* best, double evidence) {
    int* core_of = s.finest.parts;
    ROLLED for (Level g = s.level(1); !is_evident(evidence, g.n); g = s.level(1)) {
      s.each(s.finest.n, [&](int i) { s.labels[core_of[i]] = best[i]; });
      s.shuffle(g.n);
      const int joined = s.subdivide(g);
      if (joined == g.n) return;
      s.each(s.finest.n, [&](int i) { core_of[i] = g.parts[core_of[i]]; });
      s.contract(0, joined);
    }
  }

  // Merges and moves in turn, from the nodes of level 1.
  SHARED Scores fit() {
    Scores now{};
    ROLLED for (int turn = 0; turn <= kMaxTurns; ++turn) {
      if (turn) s.contract_blocks();
      s.merge({}, edges);
      if (turn && s.blocks == s.level(1).n) break;
      int sweeps = 0;
      ROLLED for (bool settled = false;; ++sweeps) {
        now = scores(sweeps > 0);
        if (turn + sweeps == 0) unmoved = now.evidence;
        const int moved = settled || sweeps == kMaxSweeps ? 0 : sweep();
        if (moved == 0) break;
        moves += moved;
        settled = moved <= kSettledShare * s.finest.n;
      }
      if (sweeps == 0) break;
    }
    return now;
  }

  // Modularity is the model's likelihood at one resolution, which the rates give.
  // Small blocks beside large ones need a higher one, so it at least doubles.
  SHARED void look_finer() {
    const Model m = model();
    const double a = m.pooled(), b = m.between();
    const double fitting = a > b ? (a - b) / LOG(a / b) : 0;
    s.score = {larger(fitting / s.total, 2 * s.score.penalty), 0};
    // Single nodes would part the blocks slowly, so the cycle begins from their parts.
    s.shuffle(s.finest.n), s.cycle(s.add_level(0, s.subdivide(s.finest)));
    // One sweep lets weak blocks grow before the merges. More would polish noise.
    s.measure(), sweep(), s.contract_blocks();
  }

  // Replaces the `best` labels, of so many `blocks` and scores `given`, by ones with
  // more evidence. It starts from the nodes of level 1. Says whether the model has
  // the last word on this graph.
  SHARED bool select(int* best, int blocks, Scores& given, double least, Selection how,
                     bool planted, int finer) {
    double most = given.evidence, modularity = given.modularity;
    bool refused = false;
    ROLLED for (int turn = 0; turn <= (planted ? kMaxFiner : finer); ++turn) {
      if (turn) {
        s.measure();
        if (turn > 1 && planted && !has_weak()) break;  // only those can hide others
        look_finer();
      }
      const bool parted = s.blocks > blocks;
      const Scores now = fit();
      const double gain = now.evidence - most, notable = kNotable * absolute(most);
      if (gain > 1e-6) {
        refused = how == kIfPlanted && (now.modularity < least || !pays(given, now));
        if (refused) break;
        s.store(best), blocks = s.blocks;
        most = now.evidence, modularity = now.modularity;
      }
      // Finer blocks hide only among nodes that both the cores and modularity had
      // misplaced, and one is no block. Or else merging the cores has gone astray.
      const double mended = now.evidence - larger(unmoved, given.evidence);
      const bool placed = moves < 2 || mended <= notable / 10;
      if (!turn && placed && gain > -1e-6) break;
      // A try that gains nothing may only have been too coarse to part any block.
      if (turn && parted && gain <= notable / 10 + 1e-6) break;
      if (gain < 0) s.load(best, blocks);
    }
    if (how == kByEvidence && most <= 0)
      s.each(s.finest.n, [&](int i) { best[i] = 0; });
    s.load(best, blocks);
    const bool changed = most != given.evidence;
    if (changed || most <= 0) {
      s.separate();
      const bool known = most > 0 && s.blocks == blocks;  // no block fell apart
      given.modularity = known ? modularity : s.measure();
    }
    return changed || how == kByEvidence || (!refused && is_evident(most, blocks));
  }
};
