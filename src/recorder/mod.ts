/** The public names of the recorders. */

export {};
