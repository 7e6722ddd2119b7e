/** The baseline for the time that a program takes to start and end. */

export {};
