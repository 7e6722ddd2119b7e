/* Usage: lttng_peer two|mixed|tracef|tail ROUNDS CALLS. Prints each round's nanoseconds per call, as calls.ts measures. */
#define LTTNG_UST_TRACEPOINT_CREATE_PROBES
#define LTTNG_UST_TRACEPOINT_DEFINE
/* That also defines the tracepoint of tracef, whose provider liblttng-ust does not export. */
#define LTTNG_UST_TRACEPOINT_PROBE_DYNAMIC_LINKAGE
#include "lttng_peer.h"

#include <lttng/tracef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static long now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1000000000L + time.tv_nsec;
}

static int ascending(const void *a, const void *b) {
  return (*(const long *)a > *(const long *)b) - (*(const long *)a < *(const long *)b);
}

/* The 99.9th percentile of single calls, each with one clock read. */
static double tail(int calls) {
  long *times = memset(malloc(calls * sizeof(long)), 1, calls * sizeof(long));
  for (int i = 0; i < calls; i++) {
    long began = now();
    lttng_ust_tracepoint(bench, two, i, i);
    times[i] = now() - began;
  }
  qsort(times, calls, sizeof(long), ascending);
  double result = times[(long)(calls * 0.999)];
  free(times);
  return result;
}

static double mean(const char *work, int calls) {
  long began = now();
  if (strcmp(work, "two") == 0) {
    for (int i = 0; i < calls; i++) lttng_ust_tracepoint(bench, two, i, i);
  } else if (strcmp(work, "mixed") == 0) {
    for (int i = 0; i < calls; i++) lttng_ust_tracepoint(bench, mixed, i, "/api/users/12345678", i + 0.5);
  } else {
    for (int i = 0; i < calls; i++) lttng_ust_tracef("cache has %d entries", i);
  }
  return (double)(now() - began) / calls;
}

int main(int count, char **arguments) {
  if (count != 4) return 2;
  for (int round = atoi(arguments[2]), calls = atoi(arguments[3]); round > 0; round--) {
    printf("%f\n", strcmp(arguments[1], "tail") == 0 ? tail(calls) : mean(arguments[1], calls));
    usleep(10000);
  }
  return 0;
}
