/** The public names of spans and function probes. */

export {};
