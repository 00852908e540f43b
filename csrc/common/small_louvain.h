// Sequential Louvain on a small graph: several starts, of which the best is kept.
#pragma once

#include "small_limits.h"
#include "small_planted.h"
#include "small_problem.h"

constexpr double kSame = 1e-12;  // modularities this close differ by rounding
constexpr int kLull = 256;       // nodes for each cycle in a row that may gain nothing
// The larger the graph, the further blocks overgrow their bounds in the first moves. So
// the second scout raises the resolution by its own for each so much work.
constexpr int kOvergrowth = 1 << 16;
// The second start's first moves are this much finer on contracted nodes, and half as
// much on single ones. That parts what the first start cannot.
constexpr int kFiner = 4;

template <class Team>
struct SequentialLouvain : Multilevel<Team> {
  using Base = Multilevel<Team>;
  using Base::blocks, Base::count, Base::each, Base::finest, Base::labels, Base::lead,
      Base::score, Base::separate, Base::spare, Base::total;

  const Problem& p;
  const Task& task;
  i64 k;  // the graph
  double edges = 0;
  bool rising = false;
  int cores = 0;  // how many level 1 holds; 0 if it holds something else

  SHARED SequentialLouvain(const Problem& p, const Task& task, const Room& room, i64 k)
      : Base{room}, p(p), task(task), k(k) {}

  // Calls body(i, place) for each node that the run works on. Isolated nodes count only
  // toward limits, so that they can change no other label.
  template <class F>
  SHARED int for_kept(F body) const {
    const Level g = p.graph(k);
    int place = 0;
    lead([&] {
      ROLLED for (int i = 0; i < g.n; ++i) {
        if (p.degree[g.first + i] || task.purpose == kLimits) body(i, place++);
      }
    });
    return Team::max(place);
  }

  SHARED void set_up() {
    const Level g = p.graph(k);
    finest = {0,        g.first,      g.rowptr,   g.col,
              g.weight, this->degree, this->size, this->parts};
    finest.n = for_kept([&](int i, int place) {
      spare[i] = place, this->linked_rows[place] = g.rowptr[i] - g.rowptr[0];
      finest.degree[place] = p.degree[g.first + i],
      finest.size[place] = task.cap && p.size ? p.size[g.first + i] : 1;
    });
    if (finest.n < g.n) {
      lead([&] { this->linked_rows[finest.n] = g.entries(); });
      each(g.entries(), [&](int e) {
        this->linked_col[e] = spare[g.col[g.rowptr[0] + e] - g.first];
      });
      finest.first = 0, finest.rowptr = this->linked_rows,
      finest.col = this->linked_col;
      if (g.weight) finest.weight += g.rowptr[0];
    }
    i64 sum = 0;
    each(finest.n, [&](int i) {
      sum += finest.degree[i], this->sum[i] = this->sum[finest.n + i] = 0;
    });
    lead([&] { this->level_start[1] = finest.n; });
    total = larger<i64>(Team::sum(sum), 1);
    this->cap = task.cap ? task.cap : kNoCap;
  }

  // Whether earlier tasks have left nothing for this one to do.
  SHARED bool is_idle() const {
    if (task.purpose == kFurther) return !p.summary[k].rising;
    if (task.purpose != kLimits) return task.purpose == kRival && p.summary[k].planted;
    return (!task.wanted || p.summary[k].blocks == wanted()) && !is_too_large();
  }

  // Whether a block of the earlier tasks exceeds the cap.
  SHARED bool is_too_large() const {
    const Level g = p.graph(k);
    int over = 0;
    each(g.n, [&](int i) { count[i] = 0; });
    lead([&] {
      ROLLED for (int i = g.first; i < g.first + g.n && task.cap; ++i) {
        over |= !fits(count[p.labels[i]] += p.size ? p.size[i] : 1, task.cap);
      }
    });
    return Team::max(over);
  }

  SHARED int wanted() const {
    return task.wanted < p.graph(k).n ? task.wanted : p.graph(k).n;
  }

  SHARED const int* start() const {
    return task.purpose == kLimits || task.purpose == kFurther ? p.labels : p.start;
  }

  SHARED int* try_of(int number, int which) const {
    return p.tries + (2 * number + which) * p.num_nodes + p.graph(k).first;
  }

  // Takes the given labels, or none. The nodes of a block above the cap start alone.
  SHARED void begin() {
    each(blocks = finest.n, [&](int i) { labels[i] = i; });
    if (!start()) return;
    for_kept([&](int i, int place) { labels[place] = start()[p.graph(k).first + i]; });
    this->sum_blocks(finest, p.graph(k).n);
    each(finest.n, [&](int i) {
      if (task.cap && !fits(count[labels[i]], task.cap)) labels[i] = p.graph(k).n + i;
    });
    separate();
  }

  SHARED Outcome judge(double least) {
    const double plain = this->measure();
    const Model model(edges, total, *this, blocks);
    const double quality = plain - (task.resolution - 1) * model.chance;
    const double evidence = edges ? model.evidence(*this) : 0;
    return {quality, plain, evidence, double(blocks), least, 0};
  }

  SHARED i64 work() const { return work_of(finest.n, finest.entries()); }

  // Makes the first moves of a start, and keeps their blocks for all starts.
  SHARED void scout(int number) {
    set_up();
    if (!p.is_scouted(task, work())) return;
    score = {task.resolution / total * (1 + (number == 1) * work() / kOvergrowth),
             task.margin};
    this->key = mix(task.key - 1 - number);
    begin(), this->move(finest), this->store(try_of(number, 1));
  }

  // Sets `parts` to the cores: the nodes that the scouts, or else the first moves of
  // the starts `made`, all kept together. Returns how many there are.
  SHARED int find_cores(int made = 0) {
    const int count = p.is_scouted(task, work()) ? task.scouts() : made;
    each(finest.n, [&](int i) { finest.parts[i] = try_of(0, 1)[i]; });
    int found = finest.n;
    ROLLED for (int t = 1; t < count; ++t) found =
        this->intersect(finest, found, try_of(t, 1));
    return found;
  }

  // Takes a scout's blocks up to the cores, which stand in for Leiden's parts.
  SHARED void begin_on_cores(int number) {
    this->contract(0, cores = find_cores());
    const int* first = try_of(number, 1);
    each(finest.n, [&](int i) { labels[finest.parts[i]] = first[i]; });
    blocks = this->compact(labels, cores, finest.n);
  }

  // Cycles until they stop gaining, the first one `from` a level. The larger the graph,
  // the longer a lull may last.
  SHARED void improve(int from) {
    double best = kNever;
    ROLLED for (int turn = 1, idle = 0;; ++turn) {
      if (turn > 1) from = cores = 0;
      const double quality = this->cycle(from);
      idle = quality > best + kSame ? 0 : idle + 1;
      best = larger(best, quality);
      rising = idle <= finest.n / kLull;
      if (!rising || turn >= task.cycles) return separate();
    }
  }

  // Brings the blocks to the wanted count. They stay connected if that costs least.
  SHARED void meet_count(int* unmoved) {
    Limits<Team> limits{*this, wanted()};
    while (blocks < wanted()) limits.peel();
    double before = 0;
    ROLLED for (int turn = 0; turn < 2; ++turn) {
      if (turn) this->store(unmoved), this->move(finest, true), separate();
      limits.merge();
      // Moves may cut a block in two, and merging the parts may then lose.
      const double quality = judge(0).quality;
      if (turn && quality < before) this->load(unmoved, blocks);
      before = quality;
    }
  }

  // For a count alone, the first start keeps the blocks, and so merges as the tree
  // does. The others look at a resolution that lies toward the count.
  SHARED bool aim_at_count(int number) {
    const bool more = blocks < wanted();
    score.penalty *= more ? 1 + number : 1. / (1 + number);
    return more;
  }

  // Cuts the blocks by the given ones, so that merging can restore those.
  SHARED void cut_by_given() {
    this->store(finest.parts);
    const int parts = this->intersect(finest, blocks, start() + p.graph(k).first);
    this->load(finest.parts, parts), separate();
  }

  SHARED void attempt(int number) {
    const double penalty = task.resolution / total;
    score = {penalty, task.margin}, this->key = mix(task.key + number), cores = 0;
    const bool counts = task.purpose == kLimits && !is_too_large();
    const bool scouted = p.is_scouted(task, work());
    if (scouted) {
      begin_on_cores(number);
    } else if (counts && number == 0) {
      this->load(p.labels + p.graph(k).first, p.summary[k].blocks);
    } else {
      begin(), this->first_blocks = try_of(number, 1);
    }
    // On a coarse level, the margin may rightly split blocks at a loss of modularity.
    const bool may_stay = start() && task.purpose <= kFurther;
    const Outcome before = may_stay ? judge(0) : Outcome{kNever, 0, kNever, 0, 0, 0};
    const bool finer = counts && aim_at_count(number);
    if (number == 1 && task.purpose == kFresh && !start())
      this->first_finer = kFiner / 2;
    if (number == 1 && (scouted || task.purpose == kCoarse)) this->first_finer = kFiner;
    if (!counts || number) improve(scouted);
    score.penalty = penalty;
    if (finer && number) cut_by_given();
    if (wanted()) meet_count(try_of(number, 0)), cores = 0;
    Outcome outcome = judge(before.quality);
    const bool stays = task.selection == kByEvidence
                           ? outcome.evidence <= before.evidence
                           : outcome.quality <= before.quality;
    if (may_stay && stays) begin(), outcome = before, outcome.least = before.quality;
    outcome.rising = rising;
    this->store(try_of(number, 0));
    lead([&] { p.outcomes[k * task.max_starts + number] = outcome; });
  }

  // The best of the first `made` starts, and whether two have found it.
  SHARED int standing(int made, bool& confirmed) const {
    const Outcome* all = p.outcomes + k * task.max_starts;
    int best = 0;
    confirmed = false;
    ROLLED for (int number = 1; number < made; ++number) {
      const double gain = task.selection == kByEvidence
                              ? all[number].evidence - all[best].evidence
                              : all[number].quality - all[best].quality;
      if (gain > kSame) best = number;
      if (gain >= -kSame) confirmed = gain <= kSame;
    }
    return best;
  }

  // Makes level 2 of the blocks, and level 1 of their cores. What modularity merged is
  // still apart there.
  SHARED void contract_cores(int made) {
    const int parted =
        this->intersect(finest, cores ? cores : find_cores(made), labels);
    if (parted != cores) this->contract(0, parted);
    int* block_of = this->level(1).parts;
    each(finest.n, [&](int i) { block_of[finest.parts[i]] = labels[i]; });
    this->contract(1, blocks);
  }

  // A cycle from the groups of cores that ended in one block in all starts, for far
  // less than a whole one.
  SHARED void recombine(Outcome& found, const int* best, int made) {
    ROLLED for (int t = 0; t < made; ++t) {
      int* ended = this->seen;
      lead([&] {
        ROLLED for (int i = 0; i < finest.n; ++i) ended[finest.parts[i]] =
            try_of(t, 0)[i];
      });
      blocks = this->intersect(this->level(1), blocks, ended);
    }
    this->contract(1, blocks);
    each(blocks, [&](int i) { labels[i] = i; });
    this->cycle(2), separate();
    const Outcome now = judge(found.least);
    if (now.quality <= found.quality + kSame) return this->load(best, found.blocks);
    found = now;
  }

  // Goes on from the `best` start, by the planted model or else by modularity. Says
  // whether the model had the last word.
  SHARED bool finish(Outcome& found, int* best, int made, bool disputed) {
    const bool by_evidence = task.selection == kByEvidence && edges;
    // Without any evidence, more work would only fit the noise.
    disputed &= task.purpose == kFresh && (!edges || found.evidence > 0);
    Planted<Team> model{*this, edges};
    bool cored = edges && model.is_evident(found.evidence, found.blocks);
    if (cored) contract_cores(made);
    const Spread spread = cored ? model.spread(this->level(2)) : kUneven;
    bool fits = spread == kEven ? model.outlasts_scatter() : edges && model.nodes_fit();
    if (fits && spread == kUneven) {  // merging takes the cores' level
      fits = model.fits_merged(found.evidence), cored = false, cores = 0;
      if (!fits) this->load(best, found.blocks);
    }
    if (fits || by_evidence) {
      if (!fits && !cored) contract_cores(made);
      if (fits && cored) model.gather_cores(best, found.evidence);
      Scores given{found.evidence, found.modularity};
      if (model.select(best, found.blocks, given, found.least - kSame,
                       Selection(task.selection), fits, task.finer))
        return found.quality = found.modularity = given.modularity, true;
      score = {task.resolution / total, 0}, cored = false, cores = 0;
    }
    if (disputed && !cored) contract_cores(made);
    if (disputed) recombine(found, best, made);
    return false;
  }

  SHARED void conclude(int best, int made, bool confirmed) {
    Outcome found = p.outcomes[k * task.max_starts + best];
    const bool rival = task.purpose == kRival || task.purpose == kFurther;
    if (rival && found.quality <= p.summary[k].quality + kSame) {
      return lead(
          [&] { p.summary[k].rising = task.purpose == kRival && found.rising; });
    }
    this->load(try_of(best, 0), found.blocks);
    score = {task.resolution / total, 0}, this->key = task.key;
    const bool planted = finish(found, try_of(best, 0), made, made > 1 && !confirmed) ||
                         (task.purpose == kLimits && p.summary[k].planted);
    number_blocks();
    lead([&] {
      p.summary[k] = {double(blocks), found.modularity, found.quality, double(planted),
                      double(rival && found.rising)};
    });
  }

  // Gives isolated nodes their own blocks, and puts the largest first.
  SHARED void number_blocks() {
    const Level g = p.graph(k);
    int *out = p.labels + g.first, *place = this->order, *rank = this->next;
    each(g.n + 1, [&](int i) { place[i] = 0; });
    each(g.n, [&](int i) { count[i] = 0, out[i] = -1; });
    for_kept([&](int i, int at) { ++count[out[i] = labels[at]]; });
    lead([&] {  // a counting sort
      ROLLED for (int b = 0; b < blocks; ++b)++ place[count[b] - 1];
      ROLLED for (int i = g.n - 1; i >= 0; --i) place[i] += place[i + 1];
      ROLLED for (int b = 0; b < blocks; ++b) rank[b] = place[count[b]]++;
      ROLLED for (int i = 0, own = blocks; i < g.n; ++i) out[i] =
          out[i] < 0 ? own++ : rank[out[i]];
    });
    blocks += g.n - finest.n;
  }

  // Makes start `number`, one of the first `min_starts`. If `is_last()` then says that
  // all of those are made, it goes on until two agree, and then to the end.
  template <class F>
  SHARED void run(int number, F is_last) {
    if (is_idle()) return;
    set_up();
    if (task.selection) edges = effective_edges<Team>(finest);
    const int most = task.starts(work());
    for (bool confirmed = false;;) {
      attempt(number);
      if (number < task.min_starts && !is_last()) return;
      number = number < task.min_starts ? task.min_starts : number + 1;
      const int best = standing(number, confirmed);
      if (confirmed || number >= most) return conclude(best, number, confirmed);
    }
  }
};
