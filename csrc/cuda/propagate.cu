// Neighbour sums, alone or fused with the rest of a 16-column GCN layer.
#include "rows.cuh"

// What a row adds up. Unless `partial` is null, the whole pieces of a hub have been
// summed into its rows from `begin / kPiece` on.
struct Terms {
  i64 begin, end, piece, last_piece;

  __device__ Terms(const Csr& g, i64 node, const float* partial) : end(g.end(node)) {
    const i64 pieces = partial && g.length(node) > kPiece ? g.length(node) / kPiece : 0;
    piece = g.begin(node) / kPiece, last_piece = piece + pieces;
    begin = g.begin(node) + pieces * kPiece;
  }
};

// Part of one column's sum: that of every `step`-th entry.
template <class T>
__device__ float gather(const int* col, const float* value, const T* column, i64 width,
                        i64 begin, i64 end, int step) {
  float sum = 0;
#pragma unroll 4
  for (i64 e = begin; e < end; e += step)
    sum += column[col[e] * width] * (value ? value[e] : 1.f);
  return sum;
}

// Block b sums the whole piece that holds entry (b + 1) * kPiece - 1, if there is one.
// Pieces count from their row's start, so a row's sum is the same wherever it lies.
KERNEL sum_pieces(const i64* rowptr, const int* col, i64 first, i64 num_rows,
                  const float* value, const float* x, const signed char* bytes,
                  i64 width, float* partial) {
  const Csr g{rowptr, col, first, num_rows};
  const i64 held = (blockIdx.x + 1ll) * kPiece - 1, node = g.owner(held);
  const i64 begin = held - (held - g.begin(node)) % kPiece, end = begin + kPiece;
  if (end > g.end(node)) return;
  const int span = span_of(width, 32), step = kThreads / span;
  for (i64 start = 0; start < width; start += span) {
    const i64 c = start + threadIdx.x % span,
              from = c < width ? begin + threadIdx.x / span : end;
    const float part = x ? gather(col, value, x + c, width, from, end, step)
                         : gather(col, value, bytes + c, width, from, end, step);
    const float sum = Block::reduce(part, Sum(), span);
    if (threadIdx.x < span && c < width) partial[blockIdx.x * width + c] = sum;
  }
}

// Groups of `span` lanes read one neighbour's row together.
KERNEL propagate(const i64* rowptr, const int* col, i64 first, i64 num_rows,
                 const int* nodes, i64 count, i64 share, const float* partial,
                 const float* value, const float* x, i64 width, const float* scale,
                 i64 loop, float* out) {
  const Csr g{rowptr, col, first, num_rows};
  const int span = span_of(width, 32), least = (span > 4) + (span > 8) + (span > 16);
  for_rows(
      g, offered(nodes, first, count, share), least, [&](auto team, int t, int node) {
        const Terms terms(g, node, partial);
        const int group = team.rank() / span, step = team.size / span;
        for (i64 start = 0; start < width; start += span) {
          const i64 c = start + team.rank() % span;
          const bool busy = c < width && node >= 0;
          float sum = busy && loop && group == 0 ? x[node * width + c] : 0;
          if (busy)
            sum +=
                gather(col, value, x + c, width, terms.begin + group, terms.end, step);
          for (i64 p = terms.piece + group; busy && p < terms.last_piece; p += step)
            sum += partial[p * width + c];
          sum = team.reduce(sum, Sum(), span);
          if (busy && group == 0)
            out[(blockIdx.x * share + t) * width + c] = sum * scale[node];
        }
      });
}

// A row of the fused layer, which is loaded 16 bytes at a time.
template <class T>
struct alignas(16) Row {
  T at[16];
};

template <class T>
__device__ void add_row(const T* rows, i64 row, float factor, Row<float>& sum) {
  const Row<T> values = reinterpret_cast<const Row<T>*>(rows)[row];
#pragma unroll
  for (int c = 0; c < 16; ++c) sum.at[c] += values.at[c] * factor;
}

// Rows come and go as int8 or as floats; the other pointer of each pair is null.
KERNEL layer(const i64* rowptr, const int* col, i64 first, i64 num_rows,
             const int* nodes, i64 count, i64 share, const float* partial,
             const float* value, const float* x, const signed char* bytes,
             const float* scale, i64 loop, const float* weight, const float* shift,
             const float* before, const signed char* before_bytes, double momentum,
             float* out, signed char* out_bytes, float* norm) {
  const Csr g{rowptr, col, first, num_rows};
  for_rows(g, offered(nodes, first, count, share), 0, [&](auto team, int t, int node) {
    Row<float> sum{};
    const auto add = [&](i64 j, float factor) {
      x ? add_row(x, j, factor, sum) : add_row(bytes, j, factor, sum);
    };
    const Terms terms(g, node, partial);
    if (loop && node >= 0 && team.rank() == 0) add(node, 1);
    for (i64 e = terms.begin + team.rank(); e < terms.end; e += team.size)
      add(col[e], value ? value[e] : 1.f);
    for (i64 p = terms.piece + team.rank(); p < terms.last_piece; p += team.size)
      add_row(partial, p, 1, sum);
#pragma unroll
    for (int c = 0; c < 16; ++c) sum.at[c] = team.reduce(sum.at[c], Sum());

    // Four lanes finish the row, four columns each.
    const int own = 4 * (team.rank() % 4);
    const float factor = node < 0 ? 0 : scale[node] / (x ? 1 : kLevels);
    float h[4] = {}, square = 0;
#pragma unroll
    for (int c = 0; c < 4; ++c) {
#pragma unroll
      for (int j = 0; j < 16; ++j) h[c] += sum.at[j] * weight[16 * j + own + c];
      h[c] = tanhf(h[c] * factor), square += h[c] * h[c];
    }
    const float length = sqrtf(across_lanes(square, Sum(), 1, 4));
    if (node < 0 || team.rank() >= 4) return;
    const i64 k = blockIdx.x * share + t, was = 16ll * node + own;
#pragma unroll
    for (int c = 0; c < 4; ++c) {
      float v = (h[c] / fmaxf(length, 1e-12f) - shift[own + c]) * (x ? 1 : kLevels);
      if (before || before_bytes)
        v += float(momentum) * (v - (before ? before[was + c] : before_bytes[was + c]));
      if (x) out[16 * k + own + c] = v;
      if (!x) out_bytes[16 * k + own + c] = to_byte(v);
    }
    if (own == 0) norm[k] = length;
  });
}
