// 2-means on many subsets of the embedding at once.
#include <numeric>

#include "common.h"

namespace {

constexpr int kPowerSteps = 2;
// Sums are taken per tile and then in tile order, whatever the thread count.
constexpr int64_t kTile = 1024;

constexpr int64_t kBatch = 64;  // rows whose dot products are taken together

inline void add_fours(const float* __restrict in, int64_t count,
                      float* __restrict out) {
  for (int64_t k = 0; k < count; ++k)
    out[k] = (in[4 * k] + in[4 * k + 1]) + (in[4 * k + 2] + in[4 * k + 3]);
}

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
  // Each of consecutive rows times v. Adding up lanes costs less for many at once.
  void dots(const float* rows, int64_t count, const float* v, float* out) const {
    if (Fixed != kLanes) {
      for (int64_t j = 0; j < count; ++j) out[j] = dot(rows + j * width(), v);
      return;
    }
    const Line factor = line_at(v);
    alignas(64) float terms[kBatch * kLanes], fours[kBatch * 4];
    for (int64_t at = 0; at < count; at += kBatch) {
      const int size = std::min(kBatch, count - at);
      for (int j = 0; j < size; ++j)
        line_at(terms + j * kLanes) = line_at(rows + (at + j) * kLanes) * factor;
      add_fours(terms, 4 * size, fours);
      add_fours(fours, size, out + at);
    }
  }
  // The sum of consecutive rows, each times its factor.
  void combine(const float* rows, const float* factor, int64_t count,
               float* sum) const {
    if (Fixed != kLanes) {
      clear(sum);
      for (int64_t j = 0; j < count; ++j) {
        if (factor[j] != 0) add(sum, rows + j * width(), factor[j]);
      }
      return;
    }
    Line even = {}, odd = {};
    for (int64_t j = 0; j + 1 < count; j += 2) {
      even += line_at(rows + j * kLanes) * factor[j];
      odd += line_at(rows + (j + 1) * kLanes) * factor[j + 1];
    }
    if (count % 2) even += line_at(rows + (count - 1) * kLanes) * factor[count - 1];
    line_at(sum) = even + odd;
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

// The rows of `nodes` as consecutive floats. There may be kBatch of them.
template <class R>
void fetch(const void* rows, bool as_int8, R r, const int32_t* nodes, int64_t count,
           float* __restrict out) {
  const int64_t d = r.width();
  const int8_t* x = static_cast<const int8_t*>(rows);
  if (!as_int8) {
    for (int64_t j = 0; j < count; ++j)
      std::memcpy(out + j * d, x + 4 * d * nodes[j], 4 * d);
  } else if (d == kLanes) {  // gathered first, so that they are widened in one loop
    int8_t bytes[kBatch * kLanes];
    for (int64_t j = 0; j < count; ++j) std::memcpy(bytes + j * d, x + d * nodes[j], d);
    for (int64_t k = 0; k < count * d; ++k) out[k] = bytes[k] * (1 / kLevels);
  } else {
    for (int64_t j = 0; j < count; ++j) {
      for (int64_t c = 0; c < d; ++c)
        out[j * d + c] = x[d * nodes[j] + c] * (1 / kLevels);
    }
  }
}

// One subset's sample, with room for two rows of sums and for a number per row.
struct Sample {
  int64_t size;
  float *rows, *mean, *sums, *height;
};

// Copies one row from each of the sample's equal strata of the subset, and centres
// them.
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
  const bool in_place =
      r.width() > kLanes && !p.as_int8;  // too long to be worth a copy
  const int64_t d = r.width(),
                batch = in_place ? 1 : std::min(kBatch, tile.end - tile.begin);
  std::vector<float> copy(batch * d);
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

}  // namespace

API bisect(const void* x, int64_t as_int8, int64_t width, int32_t* perm,
           const int64_t* start, const int64_t* size, int64_t count, int64_t sample,
           int64_t steps, int64_t passes, int64_t key, int64_t* left, float* planes,
           float* distance, int64_t threads) {
  const Problem p{x,     as_int8, width, perm, start,  size,     count,  sample,
                  steps, passes,  key,   left, planes, distance, threads};
  return guarded([&] {
    width == kLanes ? solve(p, Rows<kLanes>{width}) : solve(p, Rows<0>{width});
    return 0;
  });
}

// Whether each of `n` rows lies above the plane that `which` names for it.
API above(const void* x, int64_t as_int8, int64_t width, int64_t n, const float* planes,
          const int32_t* which, uint8_t* out, int64_t threads) {
  const auto run_with = [&](auto r) {
    parallel_for(n, grain_for(n, n * ceil_div(width, kLanes), threads), threads,
                 [=](int64_t lo, int64_t hi, int) {
                   const int64_t d = r.width();
                   std::vector<float> rows(kBatch * d);
                   for (int32_t nodes[kBatch]; lo < hi; lo += kBatch) {
                     const int64_t count = std::min(kBatch, hi - lo);
                     std::iota(nodes, nodes + count, lo);
                     fetch(x, as_int8, r, nodes, count, rows.data());
                     for (int64_t j = 0; j < count; ++j) {
                       const float* plane = planes + which[lo + j] * (d + 1);
                       out[lo + j] = r.dot(&rows[j * d], plane) > plane[d];
                     }
                   }
                 });
    return 0;
  };
  return guarded([&] {
    return width == kLanes ? run_with(Rows<kLanes>{width}) : run_with(Rows<0>{width});
  });
}
