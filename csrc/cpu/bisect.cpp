// 2-means on many subsets of the embedding at once.
#include <utility>

#include "../common/dissect.h"
#include "rows.h"

namespace {

constexpr int kPowerSteps = 2;
// Sums are taken per tile and then in tile order, whatever the thread count.
constexpr int64_t kTile = 1024;

struct Problem {
  const void* x;
  int64_t as_int8, width;
  int32_t* perm;
  const int64_t *start, *size;
  int64_t count, sample, steps, passes, key;
  int64_t* left;
  float *planes, *distance;
  int64_t threads;

  float* plane(int64_t s) const { return planes + s * (width + 1); }
};

struct Tile {
  int64_t subset, begin, end;  // positions in `perm`
  int64_t at;                  // its place in `side`
  int64_t right = 0, changed = 0, to_left = 0, to_right = 0;
};

// One subset's sample, with room for two rows of sums and for a number per row.
struct Sample {
  int64_t size;
  float *rows, *mean, *sums, *height;
};

// Fills the sample with one row from each stratum of the subset, and centres it.
template <class R>
void draw(const Problem& p, R r, int64_t s, const Sample& sample) {
  const int64_t d = r.width(), m = sample.size, stride = p.size[s] / m,
                extra = p.size[s] % m;
  int32_t nodes[kBatch];
  for (int64_t first = 0; first < m; first += kBatch) {
    const int64_t count = std::min(kBatch, m - first);
    for (int64_t j = first; j < first + count; ++j) {
      const uint64_t length = stride + (j < extra);
      const int64_t at =
          j * stride + std::min(j, extra) + (mix(j ^ p.key) * length >> 32);
      nodes[j - first] = p.perm[p.start[s] + at];
    }
    fetch(p.x, p.as_int8, r, nodes, count, sample.rows + first * d);
  }
  std::fill_n(sample.height, m, 1.f / m);
  r.combine(sample.rows, sample.height, m, sample.mean);
  for (int64_t j = 0; j < m; ++j) r.add(sample.rows + j * d, sample.mean, -1.f);
}

// Power iteration from the row farthest from the mean.
template <class R>
void principal_direction(R r, const Sample& sample, float* normal) {
  const int64_t d = r.width(), m = sample.size;
  const auto row = [&](int64_t j) { return sample.rows + j * d; };
  int64_t farthest = 0;
  float longest = -1, *next = sample.sums;
  for (int64_t j = 0; j < m; ++j) {
    const float length = r.dot(row(j), row(j));
    if (length > longest) longest = length, farthest = j;
  }
  std::copy_n(row(farthest), d, normal);
  for (int step = 0; step < kPowerSteps; ++step) {
    r.dots(sample.rows, m, normal, sample.height);
    r.combine(sample.rows, sample.height, m, next);
    r.clear(normal);
    r.add(normal, next, 1.f / std::sqrt(std::max(r.dot(next, next), 1e-36f)));
  }
}

template <class R>
void fit(const Problem& p, R r, int64_t s, float* room) {
  const int64_t d = r.width(), m = std::min(p.sample, p.size[s]);
  float *mean = room + m * d, *sums = mean + d, *height = sums + 2 * d,
        *side = height + m;
  const Sample sample{m, room, mean, sums, height};
  float* plane = p.plane(s);
  draw(p, r, s, sample);
  principal_direction(r, sample, plane);
  plane[d] = p.distance[s] = 0;
  std::fill_n(side, m, 2.f);
  for (int64_t step = 0; step < p.steps; ++step) {
    r.dots(room, m, plane, height);
    const float offset = plane[d];
    int right = 0, changed = 0;
#pragma omp simd reduction(+ : right, changed)
    for (int64_t j = 0; j < m; ++j) {
      const float now = height[j] > offset ? 1.f : 0.f;
      changed += now != side[j], right += now != 0;
      side[j] = now;
    }
    if (!changed || right == 0 || right == m) break;
    r.combine(room, side, m, sums + d);
    r.clear(sums), r.add(sums, sums + d, -1.f);  // centred rows add up to zero
    p.distance[s] = r.place(sums, m - right, right, plane);
  }
  plane[d] += r.dot(plane, mean);
}

template <class R>
void assign(const Problem& p, R r, Tile& tile, uint8_t* __restrict side, float* sums) {
  const int64_t d = r.width();
  const bool in_place = d > kLanes && !p.as_int8;  // too long to be worth a copy
  const int64_t batch = in_place ? 1 : std::min(kBatch, tile.end - tile.begin);
  std::vector<float> copy(in_place ? 0 : batch * d);
  const float *plane = p.plane(tile.subset), offset = plane[d];
  int right = 0, changed = 0;
  if (sums) r.clear(sums), r.clear(sums + d);
  for (int64_t at = tile.begin; at < tile.end; at += batch, side += batch) {
    const int64_t count = std::min(batch, tile.end - at);
    const float* rows = copy.data();
    if (in_place) {
      const float* x = static_cast<const float*>(p.x);
      const float* ahead = x + d * p.perm[std::min(at + 2, tile.end - 1)];
      for (int64_t c = 0; c < d; c += kLanes) prefetch(ahead + c);
      rows = x + d * p.perm[at];
    } else {
      fetch(p.x, p.as_int8, r, p.perm + at, count, copy.data());
    }
    float height[kBatch];
    r.dots(rows, count, plane, height);
    for (int64_t j = 0; j < count; ++j) {
      const uint8_t now = height[j] > offset;
      changed += now != side[j], right += side[j] = now;
    }
    for (int64_t j = 0; sums && j < count; ++j) r.add(sums + side[j] * d, rows + j * d);
  }
  tile.right = right, tile.changed = changed;
}

// One Lloyd step from the tiles' sums. Returns false once the subset has settled.
template <class R>
bool refit(const Problem& p, R r, const Tile* tiles, int64_t count, float* sums) {
  const int64_t d = r.width(), s = tiles->subset;
  int64_t right = 0, changed = 0;
  for (int64_t t = 0; t < count; ++t)
    right += tiles[t].right, changed += tiles[t].changed;
  if (!changed || right == 0 || right == p.size[s]) return false;
  for (int64_t t = 1; t < count; ++t) {
    r.add(sums, sums + 2 * t * d), r.add(sums + d, sums + (2 * t + 1) * d);
  }
  p.distance[s] = r.place(sums, p.size[s] - right, right, p.plane(s));
  return true;
}

// Moves each subset's left side to its front, keeping the order within a side.
void reorder(const Problem& p, std::vector<Tile>& tiles,
             const std::vector<uint8_t>& side, int64_t grain) {
  std::copy_n(p.size, p.count, p.left);
  for (const Tile& t : tiles) p.left[t.subset] -= t.right;
  int64_t to_left = 0, to_right = 0;
  for (Tile& t : tiles) {
    if (t.begin == p.start[t.subset])
      to_left = t.at, to_right = t.at + p.left[t.subset];
    t.to_left = to_left, t.to_right = to_right;
    to_left += t.end - t.begin - t.right, to_right += t.right;
  }
  std::vector<int32_t> sorted(side.size());
  parallel_for(tiles.size(), grain, p.threads, [&](int64_t lo, int64_t hi, int) {
    for (; lo < hi; ++lo) {
      Tile t = tiles[lo];
      for (int64_t k = 0; k < t.end - t.begin; ++k) {
        const int64_t right = side[t.at + k];
        sorted[t.to_left + (-right & (t.to_right - t.to_left))] = p.perm[t.begin + k];
        t.to_right += right, t.to_left += 1 - right;
      }
    }
  });
  for (const Tile& t : tiles)
    std::copy_n(&sorted[t.at], t.end - t.begin, p.perm + t.begin);
}

template <class R>
void solve(const Problem& p, R r) {
  const int64_t d = r.width();
  std::vector<Tile> tiles;
  std::vector<int64_t> first_tile;
  int64_t total = 0, largest = 0;
  for (int64_t s = 0; s < p.count; total += p.size[s++]) {
    first_tile.push_back(tiles.size());
    largest = std::max(largest, std::min(p.size[s], p.sample));
    for (int64_t k = 0; k < p.size[s]; k += kTile) {
      tiles.push_back(
          {s, p.start[s] + k, p.start[s] + std::min(k + kTile, p.size[s]), total + k});
    }
  }
  first_tile.push_back(tiles.size());

  const int64_t work = total * ceil_div(d, kLanes);
  parallel_for(p.count, grain_for(p.count, work, p.threads), p.threads,
               [&](int64_t lo, int64_t hi, int) {
                 std::vector<float> room((largest + 3) * d + 2 * largest);
                 for (int64_t s = lo; s < hi; ++s) fit(p, r, s, room.data());
               });

  const int64_t grain = grain_for(tiles.size(), work, p.threads);
  std::vector<uint8_t> side(total, 2), open(p.count, 1);
  std::vector<float> sums(p.passes ? tiles.size() * 2 * d : 0);
  for (int64_t pass = 0; pass <= p.passes; ++pass) {
    const bool last = pass == p.passes;
    parallel_for(tiles.size(), grain, p.threads, [&](int64_t lo, int64_t hi, int) {
      for (int64_t t = lo; t < hi; ++t) {
        if (!open[tiles[t].subset]) continue;
        assign(p, r, tiles[t], &side[tiles[t].at], last ? nullptr : &sums[2 * t * d]);
      }
    });
    for (int64_t s = 0; s < p.count && !last; ++s) {
      const int64_t t = first_tile[s];
      // A subset that was its own sample has had its Lloyd steps.
      open[s] = open[s] && p.size[s] > p.sample &&
                refit(p, r, &tiles[t], first_tile[s + 1] - t, &sums[2 * t * d]);
    }
  }
  reorder(p, tiles, side, grain);
}

void solve(const Problem& p) {
  p.width == kLanes ? solve(p, Rows<kLanes>{p.width})
  : p.width == 64   ? solve(p, Rows<64>{p.width})  // the paper's, on small graphs
                    : solve(p, Rows<0>{p.width});
}

struct Runs {
  std::vector<int64_t> start, size;
};

}  // namespace

API bisect(const void* x, int64_t as_int8, int64_t width, int32_t* perm,
           const int64_t* start, const int64_t* size, int64_t count, int64_t sample,
           int64_t steps, int64_t passes, int64_t key, int64_t* left, float* planes,
           float* distance, int64_t threads) {
  const Problem p{x,     as_int8, width, perm, start,  size,     count,  sample,
                  steps, passes,  key,   left, planes, distance, threads};
  return guarded([&] { return solve(p), 0; });
}

// `fits` has three integers for each `Fit`, and `cuts` is [3, n].
API dissect(const void* x, int64_t as_int8, int64_t width, int32_t* perm, int64_t n,
            const int64_t* start, const int64_t* size, int64_t count,
            const int64_t* fits, int64_t num_fits, int64_t smallest, double closest,
            int64_t key, int32_t* cuts, int64_t threads) {
  return guarded([&] {
    const Dissection rule{cuts, n, smallest, closest};
    Runs next;
    const auto queue = [&](int64_t first, int64_t length) {
      next.start.push_back(first), next.size.push_back(length);
    };
    std::fill_n(cuts, 3 * n, 0);
    for (int64_t s = 0; s < count; ++s) rule.offer(start[s], size[s], queue);
    for (int64_t level = 1; !next.size.empty(); ++level) {
      const Runs now = std::exchange(next, {});
      const int64_t many = now.size.size();
      const int64_t* fit = fits + 3 * (std::min(level, num_fits) - 1);
      std::vector<int64_t> left(many);
      std::vector<float> planes(many * (width + 1)), distance(many);
      solve({x, as_int8, width, perm, now.start.data(), now.size.data(), many, fit[0],
             fit[1], fit[2], mix(key + level), left.data(), planes.data(),
             distance.data(), threads});
      for (int64_t s = 0; s < many; ++s)
        rule.split(level, now.start[s], now.size[s], left[s], distance[s], queue);
    }
    return 0;
  });
}
