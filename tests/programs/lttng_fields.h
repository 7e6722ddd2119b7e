/* Tracepoints with every kind of field that LTTng-UST has. */
#undef LTTNG_UST_TRACEPOINT_PROVIDER
#define LTTNG_UST_TRACEPOINT_PROVIDER sample
#undef LTTNG_UST_TRACEPOINT_INCLUDE
#define LTTNG_UST_TRACEPOINT_INCLUDE "lttng_fields.h"

#if !defined(LTTNG_FIELDS_H) || defined(LTTNG_UST_TRACEPOINT_HEADER_MULTI_READ)
#define LTTNG_FIELDS_H
#include <lttng/tracepoint.h>

LTTNG_UST_TRACEPOINT_ENUM(sample, colour, LTTNG_UST_TP_ENUM_VALUES(
  lttng_ust_field_enum_value("red", 0)
  lttng_ust_field_enum_range("warm", 1, 3)
  lttng_ust_field_enum_value("_amber", 2)))

LTTNG_UST_TRACEPOINT_EVENT(sample, fields,
  LTTNG_UST_TP_ARGS(int, i, const char *, text, double, real, const int16_t *, shorts),
  LTTNG_UST_TP_FIELDS(
    lttng_ust_field_integer(int8_t, small, -i)
    lttng_ust_field_integer(uint64_t, large, UINT64_MAX - i)
    lttng_ust_field_integer_hex(int32_t, hex, -i)
    lttng_ust_field_integer_network(uint16_t, port, 0x901f)
    lttng_ust_field_float(float, single, real)
    lttng_ust_field_float(double, real, real)
    lttng_ust_field_string(text, text)
    lttng_ust_field_array(int16_t, three, shorts, 3)
    lttng_ust_field_sequence(int16_t, some, shorts, uint32_t, i % 4)
    lttng_ust_field_sequence_hex(uint8_t, bytes, "\x01\xfe\x03", uint32_t, i % 4)
    lttng_ust_field_array_text(char, fixed, "abc\0e", 5)
    lttng_ust_field_sequence_text(char, prefix, "prefix", size_t, 1 + i % 6)
    lttng_ust_field_enum(sample, colour, int, colour, i % 5)))
LTTNG_UST_TRACEPOINT_LOGLEVEL(sample, fields, LTTNG_UST_TRACEPOINT_LOGLEVEL_INFO)

LTTNG_UST_TRACEPOINT_EVENT(sample, empty, LTTNG_UST_TP_ARGS(), LTTNG_UST_TP_FIELDS())

LTTNG_UST_TRACEPOINT_EVENT(sample, pair, LTTNG_UST_TP_ARGS(int, i),
  LTTNG_UST_TP_FIELDS(lttng_ust_field_integer(int, a, i) lttng_ust_field_integer(int, b, -i)))

#endif
#include <lttng/tracepoint-event.h>
