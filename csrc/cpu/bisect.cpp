// 2-means on many subsets of the embedding at once.
#include "common.h"

namespace {

constexpr int kPowerSteps = 2;
// Sums are taken per tile and then in tile order, whatever the thread count.
constexpr int64_t kTile = 1024;

// Row arithmetic. `Fixed` is the width when it is known at compile time, else 0.
template <int Fixed>
struct Rows {
  int64_t given;

  int64_t width() const { return Fixed ? Fixed : given; }

  float dot(const float* a, const float* b) const {
    Line lanes = {};
    int64_t c = 0;
    for (; c + kLanes <= width(); c += kLanes) lanes += line_at(a + c) * line_at(b + c);
    float sum = sum_lanes(lanes);
    for (; c < width(); ++c) sum += a[c] * b[c];
    return sum;
  }
  void add(float* sum, const float* row, float factor = 1.f) const {
    int64_t c = 0;
    for (; c + kLanes <= width(); c += kLanes)
      line_at(sum + c) += line_at(row + c) * factor;
    for (; c < width(); ++c) sum[c] += row[c] * factor;
  }
  void clear(float* row) const { std::fill(row, row + width(), 0.f); }

  // Puts the plane halfway between the two sides' means; returns their squared
  // distance. A plane is its normal followed by its offset.
  float place(float* sums, int64_t left, int64_t right, float* plane) const {
    float* middle = sums;  // the sums are spent
    const float per_left = 1.f / left, per_right = 1.f / right;
    for (int64_t c = 0; c < width(); ++c) {
      const float a = sums[c] * per_left, b = sums[width() + c] * per_right;
      plane[c] = b - a;
      middle[c] = (a + b) * 0.5f;
    }
    plane[width()] = dot(plane, middle);
    return dot(plane, plane);
  }
};

struct Problem {
  const float* x;
  int64_t width;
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

// Copies one row from each of `m` equal strata of the subset, and centres them.
template <class R>
void draw(const Problem& p, R r, int64_t s, int64_t m, float* rows, float* mean) {
  const int64_t d = r.width(), stride = p.size[s] / m, extra = p.size[s] % m;
  const auto row = [&](int64_t j) {
    const uint64_t length = stride + (j < extra);
    const int64_t at =
        j * stride + std::min(j, extra) + (mix(j ^ p.key) * length >> 32);
    return p.x + p.perm[p.start[s] + at] * d;
  };
  r.clear(mean);
  for (int64_t j = 0; j < m; ++j) {
    if (j + 8 < m) prefetch(row(j + 8));
    std::memcpy(rows + j * d, row(j), d * sizeof(float));
    r.add(mean, rows + j * d, 1.f / m);
  }
  for (int64_t j = 0; j < m; ++j) r.add(rows + j * d, mean, -1.f);
}

// Power iteration from the row farthest from the mean.
template <class R>
void principal_direction(R r, const float* rows, int64_t m, float* normal,
                         float* next) {
  const int64_t d = r.width();
  int64_t farthest = 0;
  float longest = -1;
  for (int64_t j = 0; j < m; ++j) {
    const float length = r.dot(rows + j * d, rows + j * d);
    if (length > longest) longest = length, farthest = j;
  }
  std::copy_n(rows + farthest * d, d, normal);
  for (int step = 0; step < kPowerSteps; ++step) {
    r.clear(next);
    for (int64_t j = 0; j < m; ++j)
      r.add(next, rows + j * d, r.dot(rows + j * d, normal));
    r.clear(normal);
    r.add(normal, next, 1.f / std::sqrt(std::max(r.dot(next, next), 1e-36f)));
  }
}

template <class R>
void fit(const Problem& p, R r, int64_t s, float* rows, uint8_t* side) {
  const int64_t d = r.width(), m = std::min(p.sample, p.size[s]);
  float *mean = rows + m * d, *sums = mean + d, *plane = p.plane(s);
  draw(p, r, s, m, rows, mean);
  principal_direction(r, rows, m, plane, sums);
  plane[d] = p.distance[s] = 0;
  std::fill(side, side + m, 2);
  for (int64_t step = 0; step < p.steps; ++step) {
    int64_t right = 0, changed = 0;
    r.clear(sums), r.clear(sums + d);
    for (int64_t j = 0; j < m; ++j) {
      const uint8_t now = r.dot(rows + j * d, plane) > plane[d];
      changed += now != side[j];
      right += side[j] = now;
    }
    if (!changed || right == 0 || right == m) break;
    for (int64_t j = 0; j < m; ++j) r.add(sums + side[j] * d, rows + j * d);
    p.distance[s] = r.place(sums, m - right, right, plane);
  }
  plane[d] += r.dot(plane, mean);
}

template <class R>
void assign(const Problem& p, R r, Tile& tile, uint8_t* side, float* sums) {
  const int64_t d = r.width();
  const float* plane = p.plane(tile.subset);
  int64_t right = 0, changed = 0;
  if (sums) r.clear(sums), r.clear(sums + d);
  for (int64_t k = tile.begin; k < tile.end; ++k, ++side) {
    const float* ahead =
        p.x + p.perm[std::min(k + (d > kLanes ? 2 : 16), tile.end - 1)] * d;
    for (int64_t c = 0; c < d; c += kLanes) prefetch(ahead + c);
    const float* row = p.x + p.perm[k] * d;
    const uint8_t now = r.dot(row, plane) > plane[d];
    changed += now != *side;
    right += * side = now;
    if (sums) r.add(sums + now * d, row);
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
                 std::vector<float> rows((largest + 3) * d);
                 std::vector<uint8_t> side(largest);
                 for (int64_t s = lo; s < hi; ++s)
                   fit(p, r, s, rows.data(), side.data());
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

}  // namespace

API bisect(const float* x, int64_t width, int32_t* perm, const int64_t* start,
           const int64_t* size, int64_t count, int64_t sample, int64_t steps,
           int64_t passes, int64_t key, int64_t* left, float* planes, float* distance,
           int64_t threads) {
  const Problem p{x,     width,  perm, start, size,   count,    sample,
                  steps, passes, key,  left,  planes, distance, threads};
  return guarded([&] {
    width == kLanes ? solve(p, Rows<kLanes>{width}) : solve(p, Rows<0>{width});
    return 0;
  });
}
