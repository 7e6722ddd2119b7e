/* Usage: lttng_fields FIELDS PAIRS. Records that many sample:fields and sample:pair events, and one sample:empty. */
#define LTTNG_UST_TRACEPOINT_CREATE_PROBES
#define LTTNG_UST_TRACEPOINT_DEFINE
#include "lttng_fields.h"
#include <math.h>
#include <stdlib.h>

int main(int argc, char **argv) {
  static const char *texts[] = {"plain", " ", "é🦝", "\"it's?\\\"", "\x1b[2J\a\b\f\n\r\t\v\x01\x7f"};
  static const double reals[] = {0.5, -0.0, 1e6, 999999.5, 100000.5, 1234565, 1e-4, 1e-5, 5e-324, INFINITY, NAN};
  static const int16_t shorts[] = {-1, 2, 300};
  if (argc != 3) return 2;
  int fields = atoi(argv[1]), pairs = atoi(argv[2]);
  for (int i = 0; i < fields; i++) {
    double real = i < 11 ? reals[i] : ldexp(rand() % 20000001 - 10000000, rand() % 60 - 45);
    /* Only the first event has empty text: once it reuses an event, babeltrace2 2.0.4 shows the old text instead. */
    lttng_ust_tracepoint(sample, fields, i, i ? texts[i % 5] : "", real, shorts);
  }
  for (int i = 0; i < pairs; i++) lttng_ust_tracepoint(sample, pair, i);
  lttng_ust_tracepoint(sample, empty);
  return 0;
}
