/* Uniformisation: adds weights[k] times P^k x to sum, for k from 0 to count - 1. P is stay on its diagonal, and a elsewhere. */
#ifdef __SSE__
#include <xmmintrin.h>
#endif

void steps(int n, const int *offsets, const int *columns, const double *a, const double *stay, double *x, double *spare,
           const double *weights, long count, double *sum) {
#ifdef __SSE__
  unsigned state = _mm_getcsr();
  _mm_setcsr(state | 0x8040); /* Subnormal numbers would slow the loop down, so they are flushed to zero. */
#endif
  for (long k = 0; k < count; k++) {
    if (weights[k] > 0)
      for (int i = 0; i < n; i++) sum[i] += weights[k] * x[i];
    if (k + 1 == count) break;
    for (int i = 0; i < n; i++) {
      double next = stay[i] * x[i];
      for (int at = offsets[i]; at < offsets[i + 1]; at++) next += a[at] * x[columns[at]];
      spare[i] = next;
    }
    double *old = x;
    x = spare, spare = old;
  }
#ifdef __SSE__
  _mm_setcsr(state);
#endif
}
