// Neighbour sums, alone or fused with the rest of a 16-column GCN layer.
#include "common.cuh"

// One column of a node's sum. Groups of `span` lanes read one neighbour's row
// together, and the groups share out the neighbours.
template <class Team, class T>
__device__ float gather(Team team, const Csr& g, const float* value, const T* x,
                        i64 width, bool loop, i64 node, i64 column, int span) {
  const int group = team.rank() / span;
  float sum = 0;
  if (column < width) {
    if (loop && group == 0) sum = x[node * width + column];
    const i64 end = g.end(node), groups = Team::size / span;
#pragma unroll 4
    for (i64 e = g.begin(node) + group; e < end; e += groups) {
      sum += x[g.col[e] * width + column] * (value ? value[e] : 1.f);
    }
  }
  return team.reduce(sum, Sum(), span);
}

KERNEL propagate(const i64* rowptr, const int* col, i64 first, const int* nodes,
                 i64 count, const i64* hubs, i64 num_hubs, const float* value,
                 const float* x, i64 width, const float* scale, i64 loop, float* out) {
  const Csr g{rowptr, col, first};
  const int span = span_of(width, 32);
  for_row(g, nodes, count, hubs, num_hubs, [&](auto team, i64 k, i64 node) {
    for (i64 start = 0; start < width; start += span) {
      const i64 column = start + team.rank() % span;
      const float sum = gather(team, g, value, x, width, loop, node, column, span);
      if (team.rank() < span && column < width)
        out[k * width + column] = sum * scale[node];
    }
  });
}

// Rows come and go as int8 or as floats; the other pair of pointers is null.
KERNEL layer(const i64* rowptr, const int* col, i64 first, const int* nodes, i64 count,
             const i64* hubs, i64 num_hubs, const float* value, const float* x,
             const signed char* bytes, const float* scale, i64 loop,
             const float* weight, const float* shift, float* out,
             signed char* out_bytes, float* norm) {
  constexpr int kWidth = 16;
  const Csr g{rowptr, col, first};
  for_row(g, nodes, count, hubs, num_hubs, [&](auto team, i64 k, i64 node) {
    const int c = team.rank() % kWidth;
    const float sum =
        x ? gather(team, g, value, x, kWidth, loop, node, c, kWidth)
          : gather(team, g, value, bytes, kWidth, loop, node, c, kWidth) / kLevels;
    if (team.rank() >= 32) return;
    float h = 0;
    for (int j = 0; j < kWidth; ++j)
      h += __shfl_xor_sync(kAll, sum, j) * weight[(c ^ j) * kWidth + c];
    h = tanhf(h * scale[node]);
    const float length = sqrtf(across_lanes(h * h, Sum(), 1, kWidth));
    h = h / fmaxf(length, 1e-12f) - shift[c];
    if (team.rank() < kWidth && x) out[k * kWidth + c] = h;
    if (team.rank() < kWidth && !x) out_bytes[k * kWidth + c] = to_byte(h * kLevels);
    if (team.rank() == 0) norm[k] = length;
  });
}
