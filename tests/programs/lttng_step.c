/* Records one event with its argument. */
#include <lttng/tracef.h>

int main(int argc, char **argv) {
  lttng_ust_tracef("n = %s", argv[argc - 1]);
  return 0;
}
